//go:build e2e && linux

package e2e

import (
	"bufio"
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
)

// setup is a way to boot that changes what the collectors can see.
type setup struct {
	name, commandLine string
	// ima says that IMA has a policy, and lsm that BPF LSM is on.
	ima, lsm bool
}

// stage is one boot with one daemon, which all scenarios share.
type stage struct {
	*machine
	setup
	daemon *daemon
	// cat, dash and library are copies of the guest's own files.
	cat, dash, library []byte
}

const (
	loader = "/usr/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2"
	libc   = "/usr/lib/x86_64-linux-gnu/libc.so.6"
)

// TestExec plays each mode on the oldest and the newest kernel. Every pair of
// kernel and setup would take too long.
func TestExec(t *testing.T) {
	t.Parallel()
	ima := setup{"ima", "ima_policy=tcb", true, true}
	noPolicy := setup{"no-policy", "", false, true}
	noLSM := setup{"no-lsm", "lsm=lockdown,capability,landlock,yama,apparmor", false, false}
	for _, c := range []struct {
		kernel string
		setup
	}{{"6.1", ima}, {"6.1", noLSM}, {"6.12", noPolicy}, {guest.Testing, ima}, {guest.Testing, noLSM}} {
		t.Run(c.kernel+"/"+c.name, func(t *testing.T) {
			t.Parallel()
			playScenarios(t, &stage{machine: boot(t, guest.Options{Kernel: c.kernel, CommandLine: c.commandLine}), setup: c.setup})
		})
	}
}

func (s *stage) prepare(t *testing.T) {
	s.cat, s.dash = s.Get(t, "/usr/bin/cat"), s.Get(t, "/usr/bin/dash")
	s.library = s.Get(t, "/usr/lib/x86_64-linux-gnu/libdl.so.2")
	s.copyDendro(t)
}

func playScenarios(t *testing.T, s *stage) {
	s.prepare(t)
	checkLate := s.startEarly(t)
	s.daemon = s.startDaemon(t)
	s.enrol(t)

	// Those that make the log long come late, and the one that spoils it last.
	t.Run("status", s.testStatus)
	t.Run("IMA log", s.testIMALog)
	t.Run("late", checkLate)
	t.Run("tmpfs", s.testTmpfs)
	t.Run("memfd", s.testMemfd)
	t.Run("script", s.testScript)
	t.Run("mappings", s.testMappings)
	t.Run("anonymous mapping", s.testAnonymousMapping)
	// From Linux 6.14 on, tcb itself hashes all of a mapped memfd.
	if s.lsm && !s.ima {
		t.Run("sparse memfds", s.testSparseMemfds)
	}
	t.Run("deleted", s.testDeleted)
	t.Run("overlay", s.testOverlay)
	if s.lsm {
		t.Run("layers", s.testLayers)
	}
	t.Run("names", s.testNames)
	t.Run("one item", s.testOneItem)
	t.Run("rewritten", s.testRewritten)
	t.Run("truncated", s.testTruncated)
	t.Run("shared mapping", s.testSharedMapping)
	t.Run("quick rewrites", s.testQuickRewrites)
	t.Run("unchanged", s.testUnchanged)
	t.Run("quotes under load", s.testQuotesUnderLoad)
	t.Run("many programs", s.testManyPrograms)
	t.Run("crowd", s.testCrowd)
	t.Run("tiny buffer", s.testTinyBuffer)
}

// look attests, and wants a good verdict. With BPF LSM every file must be hashed.
func (s *stage) look(t *testing.T) *attestation {
	t.Helper()
	a := s.attest(t).wantGood(t)
	for _, name := range a.notices(sml.NoticeUnhashed) {
		if s.lsm && strings.Contains(name, folderName(t)) {
			t.Errorf("%q was not hashed", name)
		}
	}
	return a
}

// want returns the measurement of a file, which must have the mode's method.
func (s *stage) want(t *testing.T, a *attestation, name string, content []byte) sml.Exec {
	t.Helper()
	e, method := a.wantExec(t, name, content), sml.MethodUserspace
	if s.lsm {
		method = sml.MethodKernel
	}
	if e.Method != method {
		t.Errorf("%q has the method %v, want %v", name, e.Method, method)
	}
	return e
}

// wantFleeting is want for a file that may be gone before the fallback opens
// it. Then there must be a notice instead.
func (s *stage) wantFleeting(t *testing.T, a *attestation, name string, content []byte) {
	t.Helper()
	if s.lsm || !a.unhashed(name) {
		s.want(t, a, name, content)
	}
}

func folderName(t *testing.T) string { return t.Name()[strings.LastIndex(t.Name(), "/")+1:] }

// disk and tmpfs return a scenario's own folder on such a file system.
func disk(t *testing.T) string  { return "/srv/" + folderName(t) }
func tmpfs(t *testing.T) string { return "/dev/shm/" + folderName(t) }

// echo has a running cat, or the like, repeat a line. Then it has surely started.
func echo(t *testing.T, p *guest.Process, line string) {
	t.Helper()
	_, err := fmt.Fprintln(p, line)
	check(t, err)
	if got, err := bufio.NewReader(p).ReadString('\n'); got != line+"\n" {
		t.Fatalf("got %q and %v, want %q; it ended with %s", got, err, line, p.Wait(t).Stderr)
	}
}

// hold runs a command that ends in a cat, and keeps it running for the rest of the test.
func (s *stage) hold(t *testing.T, args ...string) {
	t.Helper()
	p := s.Start(t, args...)
	echo(t, p, "running")
	t.Cleanup(func() { p.Wait(t) })
}

func (s *stage) testStatus(t *testing.T) {
	status, mode, reason := s.status(t), "lsm", "BPF LSM"
	if !s.lsm {
		mode, reason = "tracepoint", "lsm="
	}
	if status.ExecMode != mode || !strings.Contains(string(status.ExecReason), reason) {
		t.Errorf("got the mode %q because %q, want %q with a word on %q", status.ExecMode, status.ExecReason, mode, reason)
	}
	a := s.look(t)
	if weak := a.notices(sml.NoticeWeak); s.lsm != (len(weak) == 0) {
		t.Errorf("the mode is %s, and the notices of weakness are %q", mode, weak)
	}
	if s.lsm && len(a.Notices) > 0 {
		t.Errorf("an ordinary boot gave the notices %+v", a.Notices)
	}
}

// testIMALog compares the evidence with what the kernel itself prints.
func (s *stage) testIMALog(t *testing.T) {
	lines := strings.Split(strings.TrimSpace(string(s.Get(t, "/sys/kernel/security/ima/ascii_runtime_measurements"))), "\n")
	a := s.look(t)
	items := a.items(t, sml.KindIMA)
	if len(items) < len(lines) || s.ima != (len(lines) > 1) {
		t.Fatalf("the kernel has %d records and the evidence %d; with a policy: %v", len(lines), len(items), s.ima)
	}
	for i, line := range lines {
		if want := items[i].DigestText() + " " + string(items[i].Name); items[i].Class == sml.ClassFile && !strings.Contains(line, want) {
			t.Errorf("record %d is %q in the kernel and %q in the evidence", i, line, want)
		}
	}
	if string(items[0].Name) != "boot_aggregate" || slices.Max(items[0].Digest) == 0 {
		t.Errorf("the log begins with %s %s, want a boot aggregate", items[0].DigestText(), items[0].Name)
	}
	if slices.ContainsFunc(a.Limits, func(limit string) bool { return strings.Contains(limit, "boot aggregate was not") }) {
		t.Errorf("the boot aggregate went unchecked: %q", a.Limits)
	}
}

// startEarly starts programs before the daemon, and returns the scenario that looks for them.
func (s *stage) startEarly(t *testing.T) func(*testing.T) {
	const kept, gone = "/srv/early/kept", "/dev/shm/early/gone"
	for _, name := range []string{kept, gone} {
		s.Put(t, name, 0o755, marked(s.cat, name))
		s.hold(t, name)
	}
	s.Run(t, "rm", gone)
	return func(t *testing.T) {
		a := s.look(t)
		for name, content := range map[string][]byte{kept: marked(s.cat, kept), gone: marked(s.cat, gone)} {
			if e := a.wantExec(t, name, content); e.Method != sml.MethodLate || e.Deleted != (name == gone) {
				t.Errorf("%s: got the method %v and deleted: %v", name, e.Method, e.Deleted)
			}
		}
		// Whichever way came first, a library of an older process is there.
		a.wantExec(t, libc, s.Get(t, libc))
	}
}
