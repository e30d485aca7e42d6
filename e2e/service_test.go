//go:build e2e && linux

package e2e

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// service is an installed machine with an IMA policy, and a validator that remembers it.
type service struct {
	*installed
	state string
}

// TestService follows one machine from install to purge.
func TestService(t *testing.T) {
	t.Parallel()
	const policy = "ima_policy=tcb"
	s := &service{install(t, guest.Options{Kernel: "6.1", CommandLine: policy}), filepath.Join(t.TempDir(), "state")}
	t.Run("installed", s.testAnchored)
	t.Run("wipe", s.testWipe)

	s.Reboot(t, guest.Options{Kernel: "6.12", CommandLine: policy})
	t.Run("early start", s.testEarlyStart)
	// Each of these finds the machine anchored, and leaves it so.
	t.Run("rebooted", s.testAnchored)
	t.Run("idle", s.testIdle)
	t.Run("doctor", func(t *testing.T) { s.wantDoctor(t, nil) })
	t.Run("access", s.testAccess)
	t.Run("unit", s.testUnit)
	t.Run("socket activation", s.testSocketActivation)
	t.Run("late device", s.testLateDevice)
	t.Run("upgrade", s.testUpgrade)
	t.Run("watchdog", s.testWatchdog)

	s.Reboot(t, guest.Options{Kernel: "6.12", CommandLine: policy, OneCPU: true})
	t.Run("one processor", s.testAnchored)
	t.Run("suspend", s.testSuspend)
	t.Run("purge", s.testPurge)
}

// wantAnchored wants the first epoch, unbroken since the validator last saw it.
func (s *service) wantAnchored(t *testing.T) *attestation {
	t.Helper()
	a := s.wantMeasuring(t, "--require", "anchored", "--state", s.state)
	if a.Epoch != 1 {
		t.Errorf("got epoch %d, want 1", a.Epoch)
	}
	return a
}

func (s *service) testAnchored(t *testing.T) {
	s.awaitLevel(t, sml.Anchored)
	if status := s.status(t); status.ExecMode != "lsm" {
		t.Errorf("the exec mode is %s because %s, want lsm", status.ExecMode, status.ExecReason)
	}
	a := s.wantAnchored(t)
	if len(a.Notices) > 0 {
		t.Errorf("got the notices %+v", a.Notices)
	}
	// It belongs to root and started first, so the capabilities had to reach it.
	const pid1 = "/usr/lib/systemd/systemd"
	a.wantExec(t, pid1, s.Get(t, pid1))
}

// testWipe has root replace the history with one that lacks a program.
func (s *service) testWipe(t *testing.T) {
	name, content := s.runFresh(t)
	s.wantAnchored(t).wantExec(t, name, content)
	s.Shell(t, `rm "$1"
		systemctl stop dendro.socket dendro.service
		rm -r /run/dendro
		tpm2_pcrreset --tcti device:/dev/tpmrm0 16 23
		systemctl start dendro.service`, name)
	s.awaitLevel(t, sml.Anchored)

	a := s.attest(t)
	if len(a.find(name, content)) > 0 {
		t.Fatalf("%s is still in the log, so nothing was wiped", name)
	}
	if a.OK || !slices.ContainsFunc(a.Tamper, func(t validator.Tamper) bool { return t.Check == validator.CheckAnchor }) {
		t.Errorf("on first contact got ok: %v and the tamper %+v, want a refusal for the anchor", a.OK, a.Tamper)
	}
	if s.attest(t, "--state", s.state).OK {
		t.Error("a validator that knew the machine accepts it")
	}
}

func (s *service) testEarlyStart(t *testing.T) {
	// No client has touched the socket, so the boot started the service.
	guest.Await(t, "the service", func() bool { return s.property(t, "ActiveState") == "active" })
	s.wantHealthy(t)
	if restarts := s.property(t, "NRestarts"); restarts != "0" {
		t.Errorf("the service needed %s restarts", restarts)
	}
	s.Shell(t, `at() { systemctl show --value --property "$1TimestampMonotonic" "$2"; }
		begun=$(at InactiveExit dendro.service) basic=$(at ActiveEnter basic.target)
		echo "the service began at $begun, and basic.target at $basic"
		[ "$begun" -lt "$basic" ]`)
	if before := s.property(t, "Before"); before != "shutdown.target" {
		t.Errorf("%s wait for the service", before)
	}
}

func (s *service) testAccess(t *testing.T) {
	nonce := newNonce()
	evidence, err := exec.Command("sh", "-c", s.Via(t, as("member", "dendro", "quote", "--nonce", nonce)...)).Output()
	check(t, err)
	s.verify(t, evidence, nonce, "--require", "anchored").wantGood(t)
	if log := s.Run(t, as("member", "dendro", "log")...); !strings.Contains(log, "boot_aggregate") {
		t.Errorf("a member got the log %.200q", log)
	}

	for _, args := range [][]string{
		as("stranger", "dendro", "quote", "--nonce", nonce),
		as("stranger", "dendro", "log"),
		as("stranger", "cat", "/run/dendro/measurements"),
		as("member", "touch", "/run/dendro/new"),
		as("member", "truncate", "--size=+0", "/run/dendro/measurements"),
		as("member", "ls", "/var/lib/dendro"),
	} {
		if r := s.Try(t, nil, args...); r.Exit == 0 || len(r.Stdout) > 0 || !strings.Contains(strings.ToLower(string(r.Stderr)), "permission denied") {
			t.Errorf("%q: got exit %d, %d bytes and %q, want a refusal", args, r.Exit, len(r.Stdout), r.Stderr)
		}
	}
}

func (s *service) testUnit(t *testing.T) {
	report := strings.TrimSpace(s.Run(t, "systemd-analyze", "security", "--threshold=25", "dendro.service"))
	s.Run(t, "systemd-analyze", "security", "--threshold=25", "dendro-hooks.service")
	t.Log(report[strings.LastIndex(report, "\n")+1:])
	// The guest has the group tss anyway, and a bare machine does not.
	s.Shell(t, "dpkg-query --show --showformat '${Depends}' dendro | grep tpm-udev")

	process := string(s.Get(t, "/proc/"+s.property(t, "MainPID")+"/status"))
	// DAC_READ_SEARCH, SYS_PTRACE, PERFMON, BPF and CHECKPOINT_RESTORE.
	if !strings.Contains(process, "CapEff:\t000001c000080004\n") || strings.Contains(process, "Uid:\t0\t") {
		t.Errorf("the daemon is root, or has other capabilities:\n%s", process)
	}
	guest.Await(t, "the status line", func() bool { return strings.HasPrefix(s.property(t, "StatusText"), "Epoch 1 is anchored;") })

	var entry struct{ Message, Priority string }
	check(t, json.Unmarshal([]byte(s.Run(t, "journalctl", "--boot", "--output=json", "--lines=1", "_SYSTEMD_UNIT=dendro.service", "DENDRO_EPOCH=1")), &entry))
	if !strings.HasPrefix(entry.Message, `sealed epoch="1"`) || entry.Priority != "6" {
		t.Errorf("got the journal entry %+v, want that of the seal", entry)
	}
}

func (s *service) testSocketActivation(t *testing.T) {
	s.Run(t, "systemctl", "stop", "dendro.service")
	if state := s.property(t, "ActiveState"); state != "inactive" {
		t.Errorf("the stopped service is %s", state)
	}
	const want = "750 dendro dendro\n640 dendro dendro\n660 dendro dendro\n"
	if got := s.Shell(t, "cd /run/dendro; stat -c '%a %U %G' . measurements dendro.sock"); got != want {
		t.Errorf("the run folder, the log and the socket are\n%swant\n%s", got, want)
	}
	s.Run(t, as("member", "dendro", "status")...)
	if a := s.wantAnchored(t); len(a.notices(sml.NoticeUnwatched)) != 0 {
		t.Errorf("got the notices %+v, want none of a gap", a.Notices)
	}
}

// testLateDevice has udev announce the TPM, as it does when a driver loads late.
func (s *service) testLateDevice(t *testing.T) {
	s.Shell(t, "systemctl stop dendro.socket dendro.service; udevadm trigger --action=remove /sys/class/tpmrm/tpmrm0")
	guest.Await(t, "the device to go", func() bool { return s.Try(t, nil, "systemctl", "is-active", "dev-tpmrm0.device").Exit != 0 })
	s.Shell(t, "udevadm trigger --action=add /sys/class/tpmrm/tpmrm0")
	guest.Await(t, "the service", func() bool { return s.property(t, "ActiveState") == "active" })
	s.wantAnchored(t)
}

func (s *service) testUpgrade(t *testing.T) {
	const file = "/etc/dendro/dendro.toml"
	edited := string(s.Get(t, file)) + "batch_delay = \"50ms\"\n"
	s.Put(t, file, 0o644, []byte(edited))
	s.installVersion(t, "1.0.1")
	if got := string(s.Get(t, file)); got != edited {
		t.Errorf("the upgrade changed the configuration to\n%s", got)
	}
	if version := s.Run(t, "/proc/"+s.property(t, "MainPID")+"/exe", "--version"); !strings.Contains(version, "1.0.1") {
		t.Errorf("the running daemon is %s", version)
	}
	s.wantAnchored(t)
}

func (s *service) testWatchdog(t *testing.T) {
	const dropIn = "/run/systemd/system/dendro.service.d"
	s.Put(t, dropIn+"/watchdog.conf", 0o644, []byte("[Service]\nWatchdogSec=8\n"))
	s.Shell(t, "systemctl daemon-reload; systemctl restart dendro.service")
	pid, first := s.property(t, "MainPID"), s.property(t, "WatchdogTimestampMonotonic")
	guest.Await(t, "the watchdog to be fed", func() bool { return s.property(t, "WatchdogTimestampMonotonic") != first })
	if now := s.property(t, "MainPID"); now != pid {
		t.Fatalf("the healthy daemon %s was replaced by %s", pid, now)
	}

	s.Shell(t, `kill -STOP "$1"; rm -r "$2"; while [ -e "/proc/$1" ]; do sleep 0.5; done`, pid, dropIn)
	guest.Await(t, "a new daemon", func() bool { return s.property(t, "ActiveState") == "active" })
	s.Shell(t, "journalctl --boot --unit dendro.service UNIT_RESULT=watchdog | grep watchdog")
	s.wantAnchored(t)
	s.Shell(t, "systemctl daemon-reload; systemctl restart dendro.service")
}

func (s *service) testSuspend(t *testing.T) {
	pid := s.property(t, "MainPID")
	s.Suspend(t)
	a := s.wantMeasuring(t, "--state", s.state)
	if a.Epoch != 2 || a.Assurance != sml.Open || len(a.notices(sml.NoticeResumed)) != 1 {
		t.Errorf("got epoch %d at %s with the notices %+v, want 2 at open after a resume", a.Epoch, a.Assurance, a.Notices)
	}
	s.awaitLevel(t, sml.Anchored)
	if a := s.wantMeasuring(t); a.EpochAssurance != sml.Anchored {
		t.Errorf("the new epoch is %s, want anchored", a.EpochAssurance)
	}
	if now := s.property(t, "MainPID"); now != pid {
		t.Errorf("the daemon %s was replaced by %s", pid, now)
	}
}

func (m *installed) testPurge(t *testing.T) {
	m.Run(t, "rm", "-r", patientHooks)
	left := m.Shell(t, `apt-get purge --yes dendro >&2
		find /etc /run /var /usr/bin /usr/sbin /usr/share /usr/lib/systemd /usr/lib/sysusers.d /sys/fs/cgroup /sys/fs/bpf -iname '*dendro*' -o -name 'dev-tpmrm0.device.wants'
		grep dendro /etc/passwd /etc/group || true
		pgrep --list-name dendro || true
		systemctl list-units --all --no-legend 'dendro*'`)
	if left != "" {
		t.Errorf("the purge left\n%s", left)
	}
	m.wantHealthy(t)
}
