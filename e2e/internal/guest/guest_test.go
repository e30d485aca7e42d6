//go:build e2e && linux

package guest_test

import (
	"bytes"
	"os/exec"
	"testing"

	"example.com/dendro/e2e/internal/guest"
)

// TestGuest leaves Reboot and Suspend to the tests of the service.
func TestGuest(t *testing.T) {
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
