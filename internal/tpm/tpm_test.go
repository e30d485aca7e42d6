//go:build linux

package tpm_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"golang.org/x/sys/unix"

	"example.com/dendro/internal/tpm"
)

func TestOpenSaysWhatToDo(t *testing.T) {
	machine := start(t)
	file := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(file, []byte("precious"), 0o600))
	swtpm, gone := "unix:"+machine.Socket, filepath.Join(filepath.Dir(machine.Socket), "gone")
	for name, test := range map[string]struct {
		config      tpm.Config
		phrase      string
		unavailable bool
	}{
		"no path":            {tpm.Config{}, "give --tpm", false},
		"no device":          {tpm.Config{Path: gone}, "no TPM found", true},
		"no socket":          {tpm.Config{Path: "unix:" + gone}, "check that swtpm is running", true},
		"no control socket":  {tpm.Config{Path: swtpm, Control: gone}, "control socket", true},
		"long socket path":   {tpm.Config{Path: "unix:" + gone + strings.Repeat("x", 108)}, "108 bytes", false},
		"a file":             {tpm.Config{Path: file}, "not a TPM device", false},
		"a bare socket":      {tpm.Config{Path: machine.Socket}, "unix:SOCKET", false},
		"one socket twice":   {tpm.Config{Path: swtpm, Control: machine.Socket}, "both name", false},
		"locality 5":         {machine.Config(5), "no locality 5", false},
		"locality -1":        {machine.Config(-1), "no locality -1", false},
		"device locality":    {tpm.Config{Path: gone, Locality: 2}, "locality 0 only", false},
		"device control":     {tpm.Config{Path: gone, Control: machine.Control}, "leave out --tpm-ctrl", false},
		"locality, no means": {tpm.Config{Path: swtpm, Locality: 2}, "--tpm-ctrl", false},
		"TPM 1.2":            {serve(t, func([]byte) []byte { return []byte{0, 0xc4, 0, 0, 0, 10, 0, 0, 0, 10} }), "TPM 1.2", false},
		"not started up":     {serve(t, func([]byte) []byte { return refusal(tpm2.TPMRCInitialize) }), "startup-clear", true},
		"not a TPM":          {serve(t, func([]byte) []byte { return []byte("HTTP/1.1 400 Bad Request") }), "not a TPM response", true},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := tpm.Open(test.config)
			wantError(t, err, test.phrase)
			wantIs(t, err, tpm.ErrUnavailable, test.unavailable)
		})
	}
	if content, _ := os.ReadFile(file); string(content) != "precious" {
		t.Errorf("the file now holds %q", content)
	}
}

func TestOpenWithoutPermission(t *testing.T) {
	machine := start(t)
	dir := filepath.Dir(machine.Socket)
	check(t, os.Chmod(dir, 0))
	defer func() { check(t, os.Chmod(dir, 0o700)) }()
	for phrase, config := range map[string]tpm.Config{
		"usually tss":  {Path: filepath.Join(dir, "tpmrm0")},
		"shared group": machine.Config(0),
	} {
		result := make(chan error)
		go func() {
			// Root gives up its rights over files on a thread that ends with the goroutine.
			runtime.LockOSThread()
			_ = unix.Setfsuid(65534)
			_, err := tpm.Open(config)
			result <- err
		}()
		err := <-result
		wantError(t, err, phrase)
		wantIs(t, err, fs.ErrPermission, true)
		wantIs(t, err, tpm.ErrUnavailable, false)
	}
}

func TestOpenWithoutSHA256(t *testing.T) {
	machine := start(t)
	tool(t, machine, "tpm2_pcrallocate", "sha1:all+sha256:none")
	check(t, machine.Reboot())
	_, err := tpm.Open(machine.Config(0))
	wantError(t, err, "no SHA-256 bank", "tpm2_pcrallocate")
}

func TestCounts(t *testing.T) {
	machine := start(t)
	chip := open(t, machine.Config(0))
	first, err := chip.Counts()
	check(t, err)
	for _, step := range []struct {
		event func() error
		want  tpm.Counts
	}{
		{machine.Suspend, tpm.Counts{Reset: first.Reset, Restart: 1}},
		{machine.Suspend, tpm.Counts{Reset: first.Reset, Restart: 2}},
		{machine.Reboot, tpm.Counts{Reset: first.Reset + 1}},
	} {
		check(t, step.event())
		if got, err := chip.Counts(); err != nil || got != step.want {
			t.Fatalf("got %+v, %v; want %+v", got, err, step.want)
		}
	}
}

func TestBeforeSeesAndStopsCommands(t *testing.T) {
	config, fault := start(t).Config(0), errors.New("injected")
	var seen []tpm2.TPMCC
	config.Before = func(code tpm2.TPMCC) error {
		if seen = append(seen, code); code == tpm2.TPMCCPCRExtend {
			return fault
		}
		return nil
	}
	chip := open(t, config)
	wantIs(t, chip.Extend(16, [32]byte{1}), fault, true)
	if read(t, chip, 16) != chain() {
		t.Error("the extend was sent")
	}
	if want := []tpm2.TPMCC{tpm2.TPMCCGetCapability, tpm2.TPMCCPCRExtend, tpm2.TPMCCPCRRead}; !slices.Equal(seen, want) {
		t.Errorf("saw %x, want %x", seen, want)
	}
}

func TestClosed(t *testing.T) {
	chip := open(t, start(t).Config(0))
	check(t, chip.Close())
	wantIs(t, chip.Reset(16), fs.ErrClosed, true)
	check(t, chip.Close())
}
