//go:build e2e && linux

package e2e

import (
	"strings"
	"testing"

	"example.com/dendro/e2e/guest"
	"example.com/dendro/sml"
)

// TestServiceLacking has a machine that lacks an IMA policy, then room, then its TPM.
func TestServiceLacking(t *testing.T) {
	t.Parallel()
	m := install(t, guest.Options{Kernel: "6.12"})
	t.Run("no policy", m.testNoPolicy)
	t.Run("full run", m.testFullRun)

	m.Reboot(t, guest.Options{Kernel: "6.1", NoTPM: true})
	t.Run("no TPM", m.testNoTPM)
}

func (m *installed) testNoPolicy(t *testing.T) {
	m.awaitLevel(t, sml.Sealed)
	guest.Await(t, "a word on the policy", func() bool { return strings.Contains(m.Run(t, "dendro", "status"), "ima_policy=tcb") })
	if a := m.wantMeasuring(t, "--require", "sealed"); a.Assurance != sml.Sealed {
		t.Errorf("the verdict is %s, want sealed", a.Assurance)
	}
	if a := m.attest(t, "--require", "anchored"); a.OK || a.Required != sml.Anchored {
		t.Errorf("with --require anchored got ok: %v, required: %q", a.OK, a.Required)
	}
}

func (m *installed) testFullRun(t *testing.T) {
	name, content := m.runFresh(t)
	m.wantMeasuring(t)
	m.Shell(t, "cat /dev/zero 2>&1 >/run/filler | grep 'No space'")
	// Long names use up the room that the log keeps in hand.
	long := "/dev/shm" + strings.Repeat("/"+strings.Repeat("x", 250), 8)
	guest.Await(t, "the log to fill", func() bool {
		m.programs++
		m.Put(t, long+"/source", 0o644, tiny(decimal(m.programs)))
		m.Run(t, "actor", "rewrite", long+"/program", long+"/source", "20")
		return m.status(t).Trouble != ""
	})
	wantFull := func() {
		t.Helper()
		a := m.attest(t)
		if a.OK || len(a.notices(sml.NoticeFull)) != 1 || len(a.Tamper) > 0 {
			t.Errorf("got ok: %v, the notices %+v and the tamper %+v, want a failure for a full log alone", a.OK, a.Notices, a.Tamper)
		}
		a.wantExec(t, name, content)
	}
	wantFull()

	m.Shell(t, "rm /run/filler; systemctl restart dendro.service")
	wantFull()
	m.wantMeasuring(t, "--allow-notice", "full")
}

func (m *installed) testNoTPM(t *testing.T) {
	m.Shell(t, "test ! -e /dev/tpmrm0")
	// The wait ends only once no job is left, such as one for the device.
	m.wantHealthy(t)
	if waited := m.Shell(t, "journalctl --boot --unit dev-tpmrm0.device --quiet"); waited != "" {
		t.Errorf("the boot waited for the device:\n%s", waited)
	}
	if begun, met := m.property(t, "InactiveExitTimestampMonotonic"), m.property(t, "ConditionResult"); begun != "0" || met != "no" {
		t.Errorf("the service began at %s, and its condition says %s", begun, met)
	}
	if r := m.Try(t, nil, "dendro", "status"); r.Exit != 2 {
		t.Errorf("dendro status gave exit %d and %s%s, want 2", r.Exit, r.Stdout, r.Stderr)
	}
	m.installVersion(t, "1.0.1")
	m.wantHealthy(t)
}
