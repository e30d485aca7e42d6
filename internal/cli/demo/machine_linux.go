package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/agent"
	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/draw"
	"example.com/dendro/internal/cli/recording"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

const (
	// checkpoints fills the two trees of locality 0 and starts the chain.
	checkpoints = 8
	// maxTempDir leaves room for the agent's socket in a Unix socket address.
	maxTempDir = 60
	runTimeout = time.Minute
)

// TempDir makes a private folder whose path is short enough for sockets.
func TempDir() (string, error) {
	parent := os.TempDir()
	if len(parent) > maxTempDir || !filepath.IsAbs(parent) {
		parent = "/tmp"
	}
	dir, err := os.MkdirTemp(parent, "dendro-demo-")
	if err != nil {
		return "", fmt.Errorf("%w; set TMPDIR to a folder that you may write to", err)
	}
	return dir, nil
}

// AgentConfig is that of an agent on an emulated machine in dir. It has none of the
// daemon's defaults, as a demo must not look at the real machine.
func AgentConfig(tpm *swtpm.TPM, dir string) agent.Config {
	return agent.Config{
		TPM: "unix:" + tpm.Socket, IMALog: filepath.Join(dir, "ima"), FirmwareLog: filepath.Join(dir, "firmware"),
		RunDir: filepath.Join(dir, "run"), StateDir: filepath.Join(dir, "state"),
	}
}

// measure boots an emulated machine, runs the agent on it and takes a quote.
func (r *Result) measure(ctx context.Context) (err error) {
	dir, err := TempDir()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	tpm, err := swtpm.Start(filepath.Join(dir, "tpm"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tpm.Close()) }()

	config := AgentConfig(tpm, dir)
	if r.Records, err = Boot(tpm, config); err != nil {
		return fmt.Errorf("play the recorded boot: %w", err)
	}
	config.Batch = (r.Records + checkpoints - 1) / checkpoints
	a, err := agent.Open(config)
	if err != nil {
		return fmt.Errorf("start the agent: %w", err)
	}

	ctx, stop := context.WithTimeout(ctx, runTimeout)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return a.Run(ctx) })
	group.Go(func() error {
		defer stop()
		return r.ask(ctx, config.RunDir)
	})
	return group.Wait()
}

// Boot does to the TPM what firmware and kernel did, and puts their logs where
// the agent looks. It returns the number of records.
func Boot(tpm *swtpm.TPM, config agent.Config) (int, error) {
	firmware, ima := recording.Boot()
	entries, err := imalog.Parse(ima)
	if err != nil {
		return 0, err
	}
	records := make([]imalog.Record, len(entries))
	for i, entry := range entries {
		records[i] = entry.Record
	}
	if err := tpm.PlayFirmware(firmware); err != nil {
		return 0, err
	}
	if err := tpm.PlayIMA(records...); err != nil {
		return 0, err
	}
	if err := os.WriteFile(config.FirmwareLog, firmware, 0o600); err != nil {
		return 0, err
	}
	return len(records), os.WriteFile(config.IMALog, ima, 0o600)
}

// ask does what `dendro key`, `dendro quote` and `dendro tree` do.
func (r *Result) ask(ctx context.Context, runDir string) (err error) {
	c := client.New(runDir)
	defer c.Close()
	if r.key, err = c.Key(ctx); err != nil {
		return fmt.Errorf("get the attestation key: %w", err)
	}
	// The agent reads the IMA log to its end before it quotes.
	if r.evidence, err = c.Quote(ctx, sml.QuoteRequest{Nonce: r.Nonce}); err != nil {
		return fmt.Errorf("get a quote: %w", err)
	}
	r.Forest, err = draw.Load(runDir)
	return err
}
