//go:build e2e && linux

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const (
	bundle    = "/srv/bundle"
	plainUser = 1234
	dockerID  = "4f3c1b0e9d8a7c6b5a49382716054f3c1b0e9d8a7c6b5a49382716054f3c1b0e"
)

// TestContainers runs crun on overlayfs, without an IMA policy.
func TestContainers(t *testing.T) {
	t.Parallel()
	for _, kernel := range kernelsOrAll("6.12") {
		t.Run(kernel, func(t *testing.T) {
			t.Parallel()
			playContainers(t, boot(t, guest.Options{Kernel: kernel}))
		})
	}
}

func playContainers(t *testing.T, m *machine) {
	m.copyDendro(t)
	m.Shell(t, `mkdir -p $1/rootfs /dev/shm/upper /dev/shm/work; modprobe overlay
		mount -t overlay overlay -o lowerdir=/,upperdir=/dev/shm/upper,workdir=/dev/shm/work $1/rootfs`, bundle)
	for _, name := range []string{"app", "scoped", "pod"} {
		m.Put(t, bundle+"/rootfs/opt/"+name, 0o755, tiny(name))
	}
	m.Put(t, bundle+"/rootfs/opt/early", 0o755, marked(m.Get(t, "/usr/bin/cat"), "early"))
	m.Put(t, bundle+"/rootfs/opt/job.sh", 0o644, []byte("exit 0\n"))
	early := m.Start(t, m.container(t, "early", "/early", "/opt/early")...)
	echo(t, early, "running")
	d := m.startDaemon(t, "--scripts")
	m.enrol(t)

	from := m.now(t)
	m.Run(t, m.container(t, "web", "/web", "/bin/sh", "-c", "/opt/app; sh -e /opt/job.sh; true")...)
	m.Run(t, slices.Insert(m.container(t, "scoped", "system.slice:docker:"+dockerID, "/opt/scoped"), 1, "--systemd-cgroup")...)
	// This container and its cgroup are gone before the daemon reads its event.
	d.Signal(t, syscall.SIGSTOP)
	m.Run(t, m.container(t, "pod", "/kubepods/besteffort/pod0c2f6c1e-7d5b-4a53-9d0e-3f1a2b4c5d6e/"+dockerID, "/opt/pod")...)
	d.Signal(t, syscall.SIGCONT)
	to := m.now(t).Add(time.Second)

	want := map[string]sml.Context{
		"/opt/early":  {Container: "early", Running: true},
		"/opt/app":    {Container: "web", Parent: "sh"},
		"/opt/job.sh": {Container: "web", Parent: "sh"},
		"/opt/scoped": {Container: dockerID, Runtime: "docker", Unit: "docker-" + dockerID + ".scope"},
		"/opt/pod":    {Container: dockerID, Pod: "0c2f6c1e-7d5b-4a53-9d0e-3f1a2b4c5d6e"},
	}
	policy := m.policyOfImage(t)
	before := m.attest(t, "--policy", policy)
	wantContexts(t, before.Faults, want, from, to)

	d.stopped = true
	d.Signal(t, syscall.SIGKILL)
	d.Wait(t)
	m.startDaemon(t, "--exec", "tracepoint")
	// The tracepoint can hash a container's program only while it runs.
	again := m.Start(t, m.container(t, "again", "/again", "/opt/early")...)
	echo(t, again, "running")
	wantContexts(t, m.attest(t, "--policy", policy).Faults, want, from, to)
	if log := m.Run(t, "dendro", "log"); !strings.Contains(log, "/opt/app\n        the agent says: ") || !strings.Contains(log, "parent sh, container web") {
		t.Errorf("dendro log does not say who ran /opt/app:\n%s", log)
	}
	early.Wait(t)
	again.Wait(t)
}

// container returns the command that runs args in a container, as a plain user.
func (m *machine) container(t *testing.T, name, cgroup string, args ...string) []string {
	command, err := json.Marshal(args)
	check(t, err)
	m.Put(t, bundle+"/"+name+".json", 0o644, fmt.Appendf(nil, `{"ociVersion": "1.0.0", "root": {"path": "rootfs"},
		"process": {"user": {"uid": %d, "gid": 100}, "args": %s, "cwd": "/", "env": ["PATH=/usr/bin"]},
		"mounts": [{"destination": "/proc", "type": "proc", "source": "proc"}, {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"}],
		"linux": {"cgroupsPath": %q, "namespaces": [{"type": "pid"}, {"type": "mount"}, {"type": "cgroup"}]}}`, plainUser, command, cgroup))
	return []string{"crun", "run", "--bundle", bundle, "--config", bundle + "/" + name + ".json", name}
}

func (m *machine) now(t *testing.T) time.Time {
	seconds, err := strconv.ParseInt(strings.TrimSpace(m.Run(t, "date", "+%s")), 10, 64)
	check(t, err)
	return time.Unix(seconds, 0)
}

// policyOfImage lists the files of the image that have run, as they are on its
// disk. To hash all of it would take minutes under emulation.
func (m *machine) policyOfImage(t *testing.T) string {
	// These two run later: the first below, and the second as the tracepoint's probe.
	m.Run(t, "sha256sum", "/dev/null")
	m.Run(t, "/bin/true")
	a := m.attest(t)
	aggregate := a.items(t, sml.KindIMA)[0]
	digests := map[string][]string{string(aggregate.Name): {fmt.Sprintf("%x", aggregate.Digest)}}
	command := []string{"sha256sum"}
	for name := range a.execs {
		if strings.HasPrefix(name, "/usr/") {
			command = append(command, name)
		}
	}
	for line := range strings.Lines(m.Run(t, command...)) {
		digest, name, _ := strings.Cut(strings.TrimSpace(line), "  ")
		digests[name] = []string{digest}
	}
	text, err := json.Marshal(digests)
	check(t, err)
	path := filepath.Join(t.TempDir(), "policy.json")
	check(t, os.WriteFile(path, fmt.Appendf(nil, `{"meta": {"version": 1}, "digests": %s}`, text), 0o644))
	return path
}

// wantContexts wants these faults and no others, so none for the runtime.
func wantContexts(t *testing.T, faults []validator.Fault, want map[string]sml.Context, from, to time.Time) {
	t.Helper()
	if len(faults) != len(want) {
		t.Errorf("got the faults %+v, want %d", faults, len(want))
	}
	for _, f := range faults {
		expected, ok := want[string(f.Name)]
		if !ok || f.Context == nil {
			t.Errorf("got the fault %+v", f)
			continue
		}
		got := *f.Context
		expected.Time, expected.UID, expected.PID, expected.ParentPID = got.Time, plainUser, got.PID, got.ParentPID
		if expected.Parent == "" {
			expected.Parent = got.Parent // Each version of crun calls its clone something else.
		}
		if got != expected || got.Parent == "" || got.PID < 2 || got.Time.After(to) || got.Time.Before(from) != got.Running {
			t.Errorf("%s: got %v, want %v between %v and %v", f.Name, got, expected, from, to)
		}
	}
}
