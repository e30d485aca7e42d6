//go:build e2e && linux

package e2e

import (
	"slices"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/internal/cli/doctor"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// TestServiceLacking has a machine that lacks an IMA policy, then BPF LSM, then
// room, then its TPM.
func TestServiceLacking(t *testing.T) {
	t.Parallel()
	m := install(t, guest.Options{Kernel: "6.12"})
	t.Run("no policy", m.testNoPolicy)
	t.Run("example policy", m.testExamplePolicy)
	t.Run("reinstall", m.testReinstall)
	t.Run("no LSM", m.testNoLSM)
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
	m.wantDoctor(t, map[string]doctor.Result{"ima": doctor.Warn, "daemon": doctor.Warn})
}

// testExamplePolicy has the kernel take the package's policy, and the daemon anchor the seal that it has.
func (m *installed) testExamplePolicy(t *testing.T) {
	m.Shell(t, "echo /usr/share/dendro/ima-policy >/sys/kernel/security/ima/policy; systemctl restart dendro.service")
	m.awaitLevel(t, sml.Anchored)
	m.wantMeasuring(t, "--require", "anchored")
}

func (m *installed) testReinstall(t *testing.T) {
	m.Shell(t, "dpkg --remove dendro; if pgrep dendrod; then exit 1; fi")
	m.installVersion(t, "1.0.0")
	if a := m.wantMeasuring(t, "--require", "anchored"); a.Epoch != 1 {
		t.Errorf("got epoch %d, want 1", a.Epoch)
	}
}

// testNoLSM has the fallback, inside the sandbox, read a user's private program in a folder that the sandbox hides.
func (m *installed) testNoLSM(t *testing.T) {
	const file, name = "/etc/dendro/dendro.toml", "/home/member/cat"
	settings, content := m.Get(t, file), marked(m.Get(t, "/usr/bin/cat"), name)
	m.Put(t, name, 0o700, content)
	m.Shell(t, `chown member "$2"; echo 'exec = "tracepoint"' >>"$1"; systemctl restart dendro.service`, file, name)
	p := m.Start(t, as("member", name)...)
	echo(t, p, "running")
	if e := m.attest(t).wantGood(t).wantExec(t, name, content); e.Method != sml.MethodUserspace {
		t.Errorf("%s has the method %v, want %v", name, e.Method, sml.MethodUserspace)
	}
	p.Wait(t)
	m.Put(t, file, 0o644, settings)
	m.Run(t, "systemctl", "restart", "dendro.service")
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
	a := m.attest(t)
	// IMA goes on extending its PCR with records that the log has no room for.
	damaged := slices.ContainsFunc(a.Tamper, func(t validator.Tamper) bool { return t.Check != validator.CheckIMA })
	if a.OK || len(a.notices(sml.NoticeFull)) != 1 || damaged {
		t.Errorf("got ok: %v, the notices %+v and the tamper %+v, want a failure for a full log", a.OK, a.Notices, a.Tamper)
	}
	a.wantExec(t, name, content)

	m.Shell(t, "rm /run/filler; systemctl restart dendro.service")
	if m.attest(t).OK {
		t.Error("a restart made the verdict good again")
	}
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
	m.wantDoctor(t, map[string]doctor.Result{"tpm": doctor.Fail, "registers": doctor.Unknown, "ima": doctor.Warn, "boot": doctor.Warn, "daemon": doctor.Fail})
	m.installVersion(t, "1.0.1")
	m.wantHealthy(t)
}
