//go:build e2e && linux

package e2e

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
)

// imaged is a machine with a policy that was made from its image.
type imaged struct {
	*installed
	policy string
}

// changeUsr makes the next boot the first after a change to /usr, as systemd sees it.
const changeUsr = "rm -f /etc/.updated /var/.updated; touch /usr"

// TestFirstBoot makes an image as the tutorial says, and a policy from that image.
// Then it boots the image under each IMA policy.
func TestFirstBoot(t *testing.T) {
	t.Parallel()
	for _, kernel := range []string{"6.12", guest.Testing} {
		t.Run(kernel, func(t *testing.T) {
			t.Parallel()
			m := makeImage(t, kernel)

			m.PowerOn(t, guest.Options{Kernel: kernel, AllUnits: true, CommandLine: "ima_policy=tcb"})
			t.Run("tcb", m.testOnlyTheProgramIsAFault)

			m.Shell(t, "mv /etc/ima.off /etc/ima; "+changeUsr)
			m.Reboot(t, guest.Options{Kernel: kernel, AllUnits: true})
			t.Run("shipped", m.testOnlyTheProgramIsAFault)
			t.Run("anchored", func(t *testing.T) {
				m.awaitLevel(t, sml.Anchored)
				m.wantMeasuring(t, "--require", "anchored")
			})
			t.Run("sparse memfds", m.testSparseMemfds)
		})
	}
}

// makeImage leaves the machine powered off, with the shipped IMA policy set aside.
func makeImage(t *testing.T, kernel string) *imaged {
	m := &imaged{&installed{machine: boot(t, guest.Options{Kernel: kernel})}, filepath.Join(t.TempDir(), "policy.json")}
	m.Run(t, "useradd", "member")
	m.followManual(t, "docs/tutorial.md")
	m.enrol(t)
	m.Shell(t, "mv /etc/ima /etc/ima.off; "+changeUsr)
	m.PowerOff(t)
	build := exec.Command(m.dendro, "policy", "--root", m.DiskFiles(t), "--root", guest.InitrdFiles(t, kernel), "-o", m.policy)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", build, err, out)
	}
	return m
}

func (m *imaged) testOnlyTheProgramIsAFault(t *testing.T) {
	m.wantHealthy(t)
	if ran := m.Run(t, "systemctl", "show", "--value", "--property", "ConditionResult", "systemd-sysusers.service"); ran != "yes\n" {
		t.Errorf("systemd did not take this for a first boot: %q", ran)
	}
	for range 3 {
		m.Run(t, "systemctl", "restart", "dendro.service")
	}
	if status := m.status(t); status.ExecMode != "lsm" {
		t.Errorf("the exec mode is %s because %s, want lsm", status.ExecMode, status.ExecReason)
	}
	a := m.attest(t, "--policy", m.policy)
	if !a.OK || len(a.items(t, sml.KindIMA)) < 50 {
		t.Errorf("with %d records of IMA's, got the tamper %+v, the notices %+v and the faults:\n%s",
			len(a.items(t, sml.KindIMA)), a.Tamper, a.Notices, a.faultLines())
	}

	const name = "/var/log/a.log"
	m.Put(t, "/dev/shm/program", 0o755, tiny("stranger"))
	m.Run(t, "setpriv", "--reuid", "nobody", "--regid", "nogroup", "--clear-groups",
		"unshare", "-Urm", "sh", "-c", "mount -t tmpfs none /var/log; cp /dev/shm/program "+name+"; "+name)
	a = m.attest(t, "--policy", m.policy)
	if a.OK || len(a.Tamper) > 0 || len(a.Faults) != 1 || a.Faults[0].Name != name || !a.Faults[0].Executed {
		t.Errorf("want just the executed %s; got the tamper %+v and the faults:\n%s", name, a.Tamper, a.faultLines())
	}
}

func (a *attestation) faultLines() string {
	var b strings.Builder
	for _, f := range a.Faults {
		fmt.Fprintf(&b, "%+v\n", f)
	}
	return b.String()
}
