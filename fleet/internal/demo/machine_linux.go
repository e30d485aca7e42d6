package demo

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"example.com/dendro/agent"
	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/compare"
	single "example.com/dendro/internal/cli/demo"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/recording"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml/imalog"
)

// machine is an emulated TPM that has seen the recorded boot.
type machine struct {
	name   string
	tpm    *swtpm.TPM
	config agent.Config
}

func startMachine(parent, name string) (*machine, error) {
	dir := filepath.Join(parent, name)
	tpm, err := swtpm.Start(filepath.Join(dir, "tpm"))
	if err != nil {
		return nil, err
	}
	m := &machine{name, tpm, single.AgentConfig(tpm, dir)}
	if _, err := single.Boot(tpm, m.config); err != nil {
		return nil, errors.Join(fmt.Errorf("play the recorded boot: %w", err), tpm.Close())
	}
	return m, nil
}

func (m *machine) key(ctx context.Context) ([]byte, error) {
	c := client.New(m.config.RunDir)
	defer c.Close()
	return c.Key(ctx)
}

// measure does what the kernel does when a program starts.
func (m *machine) measure(program string) error {
	digest := sha256.Sum256([]byte(program))
	record := imalog.NewRecord("sha256", digest[:], program)
	encoded, err := record.AppendBinary(nil)
	if err != nil {
		return err
	}
	log, err := os.OpenFile(m.config.IMALog, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = log.Write(encoded)
	if err := errors.Join(err, log.Close()); err != nil {
		return err
	}
	return m.tpm.PlayIMA(record)
}

// writeReference saves the files of the recorded boot as the good ones.
func writeReference(path string) error {
	_, log := recording.Boot()
	boot, err := load.Parse(log, load.Logs)
	if err != nil {
		return err
	}
	var merger compare.Merger
	if err := merger.Add(boot); err != nil {
		return err
	}
	reference, err := merger.Reference()
	if err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = reference.WriteTo(file)
	return errors.Join(err, file.Close())
}
