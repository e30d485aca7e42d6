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
// package where the page expects it. The guest's shell is root already. It
// returns the output of each attestation, as only those may end with exit 1.
func (m *installed) followManual(t *testing.T, page string) (verdicts []string) {
	for _, dir := range []string{"/tmp/manual/", "/tmp/manual/dist/"} {
		m.Put(t, dir+"dendro_1.0.0_amd64.deb", 0o644, deb(t, "1.0.0"))
	}
	for _, command := range doctest.Commands(t, filepath.Join(guest.Repository(t), page), doctest.Machine) {
		script := "cd /tmp/manual; USER=member; exec " + strings.TrimPrefix(command, "sudo ")
		switch {
		case strings.Contains(command, "--follow"):
			m.interruptAfterALine(t, script)
		case strings.Contains(command, "dendro attest"):
			r := m.Try(t, nil, "sh", "-ec", script)
			if r.Exit != 0 && r.Exit != 1 {
				t.Fatalf("%s: got exit %d and %q", command, r.Exit, r.Stderr)
			}
			verdicts = append(verdicts, string(r.Stdout))
		default:
			t.Logf("%s\n%.2000s", command, m.Shell(t, script))
		}
	}
	return verdicts
}

func (m *installed) interruptAfterALine(t *testing.T, script string) {
	follower := m.Start(t, "sh", "-c", script)
	_, err := bufio.NewReader(follower).ReadString('\n')
	check(t, err)
	follower.Signal(t, syscall.SIGINT)
	if r := follower.Wait(t); r.Exit != 0 {
		t.Errorf("%s: got exit %d and %q", script, r.Exit, r.Stderr)
	}
}

// TestManual does what the README says, on a stock kernel with no IMA policy
// and nothing of dendro's. Then it goes on with the tutorial.
func TestManual(t *testing.T) {
	t.Parallel()
	options := guest.Options{Kernel: "6.12"}
	m := &installed{machine: boot(t, options)}
	// A unit that started after the reference was made would be a fault.
	m.Try(t, nil, "systemctl", "is-system-running", "--wait")
	verdicts := m.followManual(t, "README.md")
	if len(verdicts) != 2 || !strings.HasPrefix(verdicts[0], "PASS") ||
		!strings.HasPrefix(verdicts[1], "FAIL") || !strings.Contains(verdicts[1], "/usr/bin/factor: new, executed") {
		t.Errorf("want a pass, and then /usr/bin/factor as a fault; got:\n%s", strings.Join(verdicts, "\n"))
	}

	m.Run(t, "useradd", "member")
	m.followManual(t, "docs/tutorial.md")
	m.Run(t, as("member", "dendro", "status")...)

	m.Reboot(t, options)
	m.enrol(t)
	m.awaitLevel(t, sml.Anchored)
	m.wantMeasuring(t, "--require", "anchored")
	m.wantDoctor(t, nil)
}
