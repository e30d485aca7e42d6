//go:build e2e && linux

package guest_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"example.com/dendro/e2e/internal/guest"
)

// spoilFirstBoot makes the first emulated boot die of a stale breakpoint.
func spoilFirstBoot(t *testing.T) {
	t.Helper()
	qemu, err := exec.LookPath("qemu-system-x86_64")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	script := fmt.Sprintf(`#!/bin/sh
if [ "$2" != kvm ] && mkdir "$0.spoiled" 2>/dev/null; then
	echo '[    4.398432] Oops: int3: 0000 [#1] PREEMPT SMP NOPTI'
	exit
fi
exec %q "$@"
`, qemu)
	if err := os.WriteFile(filepath.Join(dir, filepath.Base(qemu)), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
}

// TestGuest leaves Reboot and Suspend to the tests of the service.
func TestGuest(t *testing.T) {
	spoilFirstBoot(t)
	g := guest.Boot(t, guest.Options{Kernel: "6.1"})
	if state := g.Try(t, nil, "systemctl", "is-system-running", "--wait"); state.Exit != 0 {
		t.Errorf("systemd is %s%s", state.Stdout, g.Run(t, "systemctl", "--failed"))
	}
	if r := g.Try(t, []byte("in"), "sh", "-c", "cat; printf err >&2; exit 3"); r.Exit != 3 || string(r.Stdout) != "in" || string(r.Stderr) != "err" {
		t.Errorf("got exit %d, stdout %q and stderr %q, want 3, in and err", r.Exit, r.Stdout, r.Stderr)
	}

	sent := bytes.Repeat([]byte("\x00\xff\r\n."), 100_000)
	via := exec.Command("sh", "-c", g.Via(t, "cat"))
	via.Stdin = bytes.NewReader(sent)
	if got, err := via.Output(); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("the relay gave back %d of %d bytes, or altered them: %v", len(got), len(sent), err)
	}
}
