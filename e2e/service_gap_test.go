//go:build e2e && linux

package e2e

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
)

// gapCounts says how much a test of gaps does. Each of rounds has a restart and a kill.
type gapCounts struct{ programs, rounds, boots int }

// TestNoGap has no IMA policy, so only the hooks see what runs. DENDRO_E2E_FULL=1
// gives it every kernel, the full counts, and a boot that waits for a timeout.
func TestNoGap(t *testing.T) {
	t.Parallel()
	counts := gapCounts{200, 3, 1}
	if full {
		counts = gapCounts{2000, 30, 10}
	}
	for _, kernel := range kernelsOrAll("6.1") {
		t.Run(kernel, func(t *testing.T) {
			t.Parallel()
			options := guest.Options{Kernel: kernel}
			m := install(t, options)
			m.Put(t, "/etc/systemd/system/dendro.service.d/often.conf", 0o644, []byte("[Unit]\nStartLimitIntervalSec=0\n[Service]\nRestartSec=10ms\n"))
			m.Run(t, "systemctl", "daemon-reload")
			t.Run("restarts", func(t *testing.T) { m.testRestarts(t, counts) })
			t.Run("slow udev", m.testSlowUdev)
			t.Run("unpinned", m.testUnpinned)
			t.Run("overflow", m.testOverflow)
			t.Run("detached", m.testDetached)
			t.Run("boots", func(t *testing.T) { m.testBoots(t, options, counts.boots) })
			if full {
				t.Run("hanging", func(t *testing.T) { m.testHangingAgent(t, options) })
			}
		})
	}
}

func (m *installed) configure(t *testing.T, settings string) {
	t.Helper()
	m.Put(t, "/etc/dendro/dendro.toml", 0o644, []byte(settings+"\n"))
	m.Run(t, "systemctl", "restart", "dendro.service")
}

// pacedPrograms runs $2 programs from number $1 on in the background, with pauses.
const pacedPrograms = `(i=0; while [ $i -lt "$2" ]; do
		n=$(($2 - i)); [ $n -le 8 ] || n=8
		actor many /dev/shm/gap /dev/shm/gap/source $(($1 + i)) $n; i=$((i + n)); sleep 0.1
	done) & programs=$!
	`

func (m *installed) testRestarts(t *testing.T, counts gapCounts) {
	since := m.status(t).WatchingSince
	m.Put(t, "/dev/shm/gap/source", 0o644, tiny("gap"))
	m.Put(t, "/tmp/next.deb", 0o644, deb(t, "1.0.1"))
	started, random := 0, rand.New(rand.NewPCG(12, 0))
	during := func(programs int, script string) {
		m.Shell(t, pacedPrograms+script+"\nwait $programs", decimal(started), decimal(programs))
		started += programs
	}
	for round := range counts.rounds {
		// The restart does not wait for the daemon, so the kill can come while it starts.
		// Every third daemon has other options, and so must attach a generation of its own.
		during(counts.programs/(counts.rounds+1), fmt.Sprintf(`echo 'exec_buffer = %d' >/etc/dendro/dendro.toml
			main() { systemctl show --value --property MainPID dendro.service; }
			old=$(main); systemctl restart --no-block dendro.service
			until new=$(main); [ "$new" != 0 ] && [ "$new" != "$old" ]; do :; done
			sleep %.3f; kill -KILL "$new"
			until now=$(main); [ "$now" != 0 ] && [ "$now" != "$new" ]; do :; done
			systemctl start dendro.service`, 1<<(20+(round+1)/3%2), 1.5*random.Float64()))
	}
	during(counts.programs-started, "dpkg --install /tmp/next.deb")

	a := m.attest(t).wantGood(t)
	for i := range counts.programs {
		a.wantExec(t, fmt.Sprintf("/dev/shm/gap/%d", i), version(tiny("gap"), i))
	}
	if len(a.Notices) > 0 {
		t.Errorf("got the notices %+v", a.Notices)
	}
	for name := range a.execs {
		if strings.HasPrefix(name, "/var/lib/dendro/") {
			t.Errorf("the log has the anchor file %s", name)
		}
	}
	if now := m.status(t).WatchingSince; since.IsZero() || now.Sub(since).Abs() > time.Second {
		t.Errorf("the agent was watching since %v, and then since %v", since, now)
	}
	if attached := m.Shell(t, "find /sys/fs/bpf/dendro -name link-0"); strings.Count(attached, "\n") != 1 {
		t.Errorf("want one attached generation, got\n%s", attached)
	}
}

// testSlowUdev starts the daemon while the TPM is still root's alone.
func (m *installed) testSlowUdev(t *testing.T) {
	m.Shell(t, `systemctl stop dendro.service; chown root:root /dev/tpmrm0; systemctl start --no-block dendro.service
		main() { systemctl show --value --property MainPID dendro.service; }
		until first=$(main); [ "$first" != 0 ]; do :; done
		sleep 3; udevadm trigger --action=add /sys/class/tpmrm/tpmrm0
		systemctl start dendro.service; [ "$(main)" = "$first" ]`)
}

// testUnpinned has root remove one link's pin, and then all pins. Each is a real gap.
func (m *installed) testUnpinned(t *testing.T) {
	for i, pins := range []string{"/sys/fs/bpf/dendro/*/link-1", "/sys/fs/bpf/dendro"} {
		m.Shell(t, "rm -r "+pins+"; systemctl restart dendro.service")
		if a := m.wantMeasuring(t); len(a.notices(sml.NoticeUnwatched)) != i+1 {
			t.Errorf("without %s, got the notices %+v, want %d of a gap", pins, a.Notices, i+1)
		}
	}
}

// testOverflow fills the ring while no daemon runs.
func (m *installed) testOverflow(t *testing.T) {
	m.configure(t, "exec_buffer = 32768")
	m.Put(t, "/dev/shm/lost/source", 0o644, tiny("lost"))
	m.Shell(t, `systemctl stop dendro.service; actor many /dev/shm/lost /dev/shm/lost/source 0 300; systemctl start dendro.service`)
	a := m.attest(t)
	lost := a.notices(sml.NoticeLost)
	if a.OK || len(lost) == 0 {
		t.Fatalf("got ok: %v and the notices %+v, want a failure for lost events", a.OK, a.Notices)
	}
	m.configure(t, "")
	if again := m.attest(t).notices(sml.NoticeLost); len(again) != len(lost) {
		t.Errorf("the notices %q became %q", lost, again)
	}
}

// attached asks the kernel how many programs have a link.
func (m *installed) attached(t *testing.T) int {
	t.Helper()
	n, err := strconv.Atoi(strings.TrimSpace(m.Run(t, "python3", "-Sc", `import ctypes
request, links = (ctypes.c_uint32 * 3)(), 0
while ctypes.CDLL(None).syscall(321, 31, request, 12) == 0: # bpf(BPF_LINK_GET_NEXT_ID)
	request[0], links = request[1], links + 1
print(links)`)))
	check(t, err)
	return n
}

func (m *installed) testDetached(t *testing.T) {
	ours := strings.Count(m.Shell(t, "find /sys/fs/bpf/dendro -name 'link-*'"), "\n")
	others := m.attached(t) - ours
	if ours == 0 || others < 0 {
		t.Fatalf("%d links are pinned, and the kernel has %d more", ours, others)
	}
	m.configure(t, `exec = "off"`)
	guest.Await(t, "the hooks to be switched off", func() bool {
		return m.attached(t) <= others && m.Run(t, "ls", "/sys/fs/bpf/dendro") == ""
	})
	m.configure(t, "")
	m.Shell(t, "dpkg --remove dendro; test ! -e /sys/fs/bpf/dendro")
	guest.Await(t, "the hooks to be removed", func() bool { return m.attached(t) <= others })
	m.installVersion(t, "1.0.0")
}

// testBoots has a service that starts as early as an ordinary one can, and ends at once.
func (m *installed) testBoots(t *testing.T, options guest.Options, boots int) {
	const name = "/usr/local/bin/first"
	m.Put(t, name, 0o755, tiny(name))
	m.Put(t, "/etc/systemd/system/first.service", 0o644, []byte("[Unit]\nDefaultDependencies=no\nAfter=sysinit.target\nBefore=basic.target\n"+
		"[Service]\nType=oneshot\nExecStart="+name+"\n[Install]\nWantedBy=multi-user.target\n"))
	m.Run(t, "systemctl", "enable", "first.service")
	for range boots {
		m.Reboot(t, options)
		m.wantHealthy(t)
		a := m.attest(t).wantGood(t)
		if e := a.wantExec(t, name, tiny(name)); e.Method != sml.MethodKernel || len(a.Notices) > 0 {
			t.Errorf("got the method %v and the notices %+v", e.Method, a.Notices)
		}
		if restarts := m.property(t, "NRestarts"); restarts != "0" {
			t.Errorf("the service needed %s restarts", restarts)
		}
	}
	t.Log(m.Shell(t, `systemctl show --property InactiveExitTimestampMonotonic,ActiveEnterTimestampMonotonic dendro-hooks.service
		for unit in dendro dendro-hooks; do systemd-analyze security $unit.service | tail -n 1; done; dendro status | grep 'watching since'`))
}

// testHangingAgent wants the boot to end although dendrod never does.
func (m *installed) testHangingAgent(t *testing.T, options guest.Options) {
	m.Run(t, "rm", "-r", patientHooks)
	m.Shell(t, `rm /usr/sbin/dendrod; printf '#!/bin/sh\ntrap "" TERM\nexec sleep infinity\n' >/usr/sbin/dendrod; chmod +x /usr/sbin/dendrod`)
	m.Reboot(t, options)
	m.Shell(t, `[ "$(systemctl show --value --property Result dendro-hooks.service)" = timeout ]`)
	guest.Await(t, "the boot to end", func() bool { return m.Try(t, nil, "systemctl", "is-active", "basic.target").Exit == 0 })
	if state := m.property(t, "ActiveState"); state != "activating" {
		t.Errorf("the boot went on only when the daemon was %s", state)
	}
}
