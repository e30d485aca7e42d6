//go:build linux

package main_test

import (
	"bufio"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// victim is a machine whose daemon keeps being killed.
type victim struct {
	*testing.T
	dir      string
	tpm      *swtpm.TPM
	records  int
	locality string
	pid      int // of the latest daemon
}

func newVictim(t *testing.T) *victim {
	dir, err := os.MkdirTemp("", "dendro") // t.TempDir may be too long for a socket.
	v := &victim{T: t, dir: dir, locality: "0"}
	v.must(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", dir, ".").CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}
	v.tpm, err = swtpm.Start(t.TempDir())
	v.must(errors.Join(err, os.WriteFile(v.path("empty.toml"), nil, 0o600)))
	t.Cleanup(func() { _ = v.tpm.Close() })
	return v
}

func (v *victim) must(err error) {
	v.Helper()
	if err != nil {
		v.Fatal(err)
	}
}

func (v *victim) path(name string) string { return filepath.Join(v.dir, name) }

func (v *victim) measure(record imalog.Record) {
	encoded, err := record.AppendBinary(nil)
	v.must(err)
	log, err := os.OpenFile(v.path("ima"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	v.must(err)
	_, err = log.Write(encoded)
	v.must(errors.Join(err, log.Close(), v.tpm.PlayIMA(record)))
	v.records++
}

func (v *victim) reboot() {
	const recorded = "../../testdata/ima/boot-a/"
	firmware, err := os.ReadFile(recorded + "binary_bios_measurements")
	v.must(err)
	log, err := os.ReadFile(recorded + "binary_runtime_measurements")
	v.must(err)
	entries, err := imalog.Parse(log)
	v.must(errors.Join(err, v.tpm.Reboot(), v.tpm.PlayFirmware(firmware), os.RemoveAll(v.path("run")), os.RemoveAll(v.path("ima"))))
	v.records = 0
	v.measure(entries[0].Record)
}

// start returns the daemon's messages, and a function that kills it.
func (v *victim) start(flags ...string) (*bufio.Scanner, func()) {
	cmd := exec.Command(v.path("dendrod"), "--config", v.path("empty.toml"), "--exec", "off", "--batch", "1", "--anchor", "12",
		"--tpm", "unix:"+v.tpm.Socket, "--tpm-ctrl", v.tpm.Control, "--locality", v.locality,
		"--ima-log", v.path("ima"), "--run-dir", v.path("run"), "--state-dir", v.path("state"))
	cmd.Args = append(cmd.Args, flags...)
	stderr, err := cmd.StderrPipe()
	v.must(errors.Join(err, cmd.Start()))
	v.pid = cmd.Process.Pid
	return bufio.NewScanner(stderr), func() {
		v.must(cmd.Process.Kill())
		said, _ := io.ReadAll(stderr)
		if _ = cmd.Wait(); cmd.ProcessState.Exited() {
			v.Fatalf("the daemon ended by itself: %s", said)
		}
	}
}

func (v *victim) attest() *validator.Verdict {
	messages, kill := v.start()
	defer kill()
	for messages.Scan() && !strings.Contains(messages.Text(), "msg=started") {
		v.Log(messages.Text())
	}
	daemon := client.New(v.path("run"))
	defer daemon.Close()
	pem, err := daemon.Key(v.Context())
	v.must(err)
	options := validator.Options{Nonce: []byte("nonce"), AnchorPCR: 12, Strict: true}
	options.Key, err = validator.ParseKey(pem)
	v.must(err)
	evidence, err := daemon.Quote(v.Context(), sml.QuoteRequest{Nonce: options.Nonce})
	v.must(err)
	verdict, err := validator.Audit(evidence, options)
	v.must(err)
	return verdict
}

// The daemon and the load take turns at the TPM, so the length of the load
// decides how far a daemon gets. The backlog keeps it at work until it is killed.
func TestRandomKills(t *testing.T) {
	const boots, kills = 8, 25
	v := newVictim(t)
	random := rand.New(rand.NewPCG(4, 9))
	forestSize := func() int64 {
		info, err := os.Stat(v.path("run/forest"))
		if err != nil {
			return 0
		}
		return info.Size()
	}
	load := func(n int) {
		for _, record := range evidencetest.Files(v.records, v.records+n) {
			v.measure(record)
		}
	}
	for boot := range boots {
		// At locality 0 most kills come after the seal, and at 2 before it.
		v.locality = []string{"0", "2"}[boot%2]
		v.reboot()
		for round := range kills {
			load(4)
			before := forestSize()
			_, kill := v.start()
			// Every fifth kill comes while the daemon starts.
			for n := 0; round%5 > 0 && forestSize() == before && n < 60000; n++ {
				time.Sleep(time.Millisecond)
			}
			load(random.IntN(6))
			kill()
		}
		got := v.attest()
		if n := uint64(v.records); !got.OK || got.Assurance != sml.Anchored || got.Epoch != 1 || got.Measurements != n || got.Checkpoints != n {
			t.Fatalf("boot %d, of %d records: got %+v", boot, n, got)
		}
	}
}
