//go:build linux

// Package demotest checks that a demo cleans up after itself.
package demotest

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// Isolate runs the test outside the checkout, and fails it if a file or a child
// process is left.
func Isolate(t *testing.T) {
	t.Helper()
	dir, err := os.MkdirTemp("", "demo") // t.TempDir is too long for the demo to use.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("left behind: %v, %v", left, err)
		}
		if _, err := unix.Wait4(-1, nil, unix.WNOHANG, nil); !errors.Is(err, unix.ECHILD) {
			t.Errorf("a child process is left: %v", err)
		}
		os.RemoveAll(dir)
	})
	t.Setenv("TMPDIR", dir)
	t.Chdir(dir)
}
