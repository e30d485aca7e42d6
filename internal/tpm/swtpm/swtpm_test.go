//go:build linux

package swtpm_test

import (
	"bufio"
	"crypto"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/swtpm"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Fatalf("got error %v, want one with %q", err, phrase)
	}
}

func start(t testing.TB, dir string) (*swtpm.TPM, *tpm.TPM) {
	t.Helper()
	machine, err := swtpm.Start(dir)
	check(t, err)
	t.Cleanup(func() { check(t, machine.Close()) })
	chip, err := tpm.Open(machine.Config(2))
	check(t, err)
	t.Cleanup(func() { chip.Close() })
	return machine, chip
}

// read returns the values of PCRs, one after the other.
func read(t *testing.T, chip *tpm.TPM, bank crypto.Hash, pcrs ...int) []byte {
	t.Helper()
	values, err := chip.Read(tpm.Selection{Bank: bank, PCRs: pcrs})
	check(t, err)
	return slices.Concat(values...)
}

func TestAwkwardFolders(t *testing.T) {
	long := filepath.Join(t.TempDir(), strings.Repeat("x", 120))
	for _, dir := range []string{long, filepath.Join(t.TempDir(), "a,b c")} {
		machine, _ := start(t, dir)
		check(t, machine.Close())
		if _, err := os.Stat(filepath.Dir(machine.Socket)); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the folder of %s is left: %v", machine.Socket, err)
		}
		if state, err := os.ReadDir(dir); len(state) == 0 {
			t.Errorf("no state in %s: %v", dir, err)
		}
		t.Setenv("TMPDIR", long)
	}
}

func TestStartFails(t *testing.T) {
	dir := t.TempDir()
	_, chip := start(t, dir)
	_, err := swtpm.Start(dir)
	wantError(t, err, "swtpm")
	check(t, chip.Reset(16))

	t.Setenv("PATH", dir)
	_, err = swtpm.Start(t.TempDir())
	wantError(t, err, "swtpm is not installed")

	check(t, os.WriteFile(filepath.Join(dir, "swtpm"), []byte("#!/bin/sh\necho broken >&2\nexit 1\n"), 0o700))
	_, err = swtpm.Start(t.TempDir())
	wantError(t, err, "broken")
}

func TestEndsWithItsParent(t *testing.T) {
	const variable = "SWTPM_TEST_PARENT_DIR"
	if dir := os.Getenv(variable); dir != "" {
		machine, _ := start(t, dir)
		fmt.Println(machine.Socket)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	parent := exec.Command(os.Args[0], "-test.run=^TestEndsWithItsParent$")
	parent.Env = append(os.Environ(), variable+"="+t.TempDir())
	_, err := parent.StdinPipe()
	check(t, err)
	output, err := parent.StdoutPipe()
	check(t, err)
	check(t, parent.Start())
	line, err := bufio.NewReader(output).ReadString('\n')
	check(t, errors.Join(err, parent.Process.Kill()))
	_ = parent.Wait()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		_, err := tpm.Open(tpm.Config{Path: "unix:" + strings.TrimSpace(line)})
		if errors.Is(err, syscall.ECONNREFUSED) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("swtpm outlives its parent: %v", err)
		}
	}
}

func TestWhatSurvives(t *testing.T) {
	machine, chip := start(t, t.TempDir())
	for _, test := range []struct {
		event func() error
		kept  []int
	}{
		{func() error { return machine.Reset(16) }, []int{10, 23}},
		{machine.Suspend, []int{10}},
		{machine.Reboot, nil},
	} {
		pcrs := []int{10, 16, 23}
		for _, pcr := range pcrs {
			check(t, machine.Extend(pcr, [32]byte{1}))
		}
		check(t, test.event())
		kept := slices.DeleteFunc(pcrs, func(pcr int) bool { return [32]byte(read(t, chip, crypto.SHA256, pcr)) == [32]byte{} })
		if !slices.Equal(kept, test.kept) {
			t.Errorf("PCRs %v are kept, want %v", kept, test.kept)
		}
	}
	wantError(t, machine.Reset(20), "reset PCR 20")
}

func TestBesideAnAgent(t *testing.T) {
	machine, chip := start(t, t.TempDir())
	const rounds = 20
	var others sync.WaitGroup
	defer others.Wait()
	for _, event := range []func() error{
		machine.Suspend,
		func() error { return machine.Extend(10, [32]byte{1}) },
		func() error { return machine.Reset(16) },
	} {
		others.Go(func() {
			for range rounds {
				if err := event(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for range 5 * rounds {
		check(t, chip.Reset(20))
	}
	others.Wait()
	if counts, err := chip.Counts(); err != nil || counts.Restart != rounds {
		t.Errorf("got %+v, %v; want %d restarts", counts, err, rounds)
	}
}
