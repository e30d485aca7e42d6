//go:build e2e && linux

package e2e

import (
	"bufio"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/internal/testkit/doctest"
	"example.com/dendro/sml"
)

// followManual types a page's commands for the measured machine, with the
// package where the page expects it. The guest's shell is root already.
func (m *installed) followManual(t *testing.T, page string) {
	for _, dir := range []string{"/tmp/manual/", "/tmp/manual/dist/"} {
		m.Put(t, dir+"dendro_1.0.0_amd64.deb", 0o644, deb(t, "1.0.0"))
	}
	for _, command := range doctest.Commands(t, filepath.Join(guest.Repository(t), page), doctest.Machine) {
		script := "cd /tmp/manual; USER=member; exec " + strings.TrimPrefix(command, "sudo ")
		if !strings.Contains(command, "--follow") {
			t.Logf("%s\n%.2000s", command, m.Shell(t, script))
			continue
		}
		follower := m.Start(t, "sh", "-c", script)
		_, err := bufio.NewReader(follower).ReadString('\n')
		check(t, err)
		follower.Signal(t, syscall.SIGINT)
		if r := follower.Wait(t); r.Exit != 0 {
			t.Errorf("%s: got exit %d and %q", command, r.Exit, r.Stderr)
		}
	}
}

// TestManual does what the tutorial and the README say, on a stock kernel that
// has no IMA policy until then.
func TestManual(t *testing.T) {
	t.Parallel()
	options := guest.Options{Kernel: "6.12"}
	m := &installed{machine: boot(t, options)}
	m.Run(t, "useradd", "member")
	m.followManual(t, "docs/tutorial.md")
	m.Run(t, as("member", "dendro", "status")...)

	m.Reboot(t, options)
	m.followManual(t, "README.md")
	m.enrol(t)
	m.awaitLevel(t, sml.Anchored)
	m.wantMeasuring(t, "--require", "anchored")
	m.wantDoctor(t, nil)
}
