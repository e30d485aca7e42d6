//go:build linux

package exec

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/dendro/bpf"
	"example.com/dendro/sml"
)

// collect returns what a collector without programs emits during act. The
// guest tests cover the programs.
func collect(act func(*Collector)) (lines []string) {
	var mu sync.Mutex
	c := &Collector{hasher: newHasher(), emit: func(m sml.Measurement) {
		mu.Lock()
		defer mu.Unlock()
		if e, err := m.Exec(); err == nil {
			lines = append(lines, fmt.Sprintf("%v %x %s deleted=%v", e.Method, e.Digest, e.Name, e.Deleted))
		} else if n, err := m.Notice(); err == nil {
			lines = append(lines, fmt.Sprintf("%s %s", n.Code, n.Text))
		}
	}}
	act(c)
	c.hasher.wait()
	return lines
}

func line(method sml.Method, content, name string) string {
	return fmt.Sprintf("%v %x %s deleted=false", method, sha256.Sum256([]byte(content)), name)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventFor(t *testing.T, path string) bpf.Event {
	var stat unix.Stat_t
	must(t, unix.Stat(path, &stat))
	return bpf.Event{PID: os.Getpid(), Flags: bpf.Memory, Name: path, Inode: stat.Ino, Size: stat.Size, Changed: stat.Ctim.Nano()}
}

func TestEvents(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	path, fifo := dir+"/program", dir+"/fifo"
	must(t, os.WriteFile(path, []byte("now"), 0o700))
	must(t, unix.Mkfifo(fifo, 0o600))
	must(t, os.Symlink(path, dir+"/link"))
	hashedAs := func(content string, flags bpf.Flags) func(*bpf.Event) {
		return func(e *bpf.Event) {
			sum := sha256.Sum256([]byte(content))
			e.Algorithm, e.Digest, e.Flags = "sha256", sum[:], e.Flags|flags
		}
	}
	script := func(e *bpf.Event) { *e = eventFor(t, "/"); e.Flags, e.Name = bpf.Script, dir+"/./link" }
	now, unhashed := line(sml.MethodUserspace, "now", path), "unhashed "+path
	for name, c := range map[string]struct {
		change func(*bpf.Event)
		want   []string
	}{
		"kernel's digest":         {hashedAs("now", 0), []string{line(sml.MethodKernel, "now", path)}},
		"stale digest":            {hashedAs("old", 0), []string{line(sml.MethodKernel, "old", path), now}},
		"stale digest, file gone": {func(e *bpf.Event) { hashedAs("old", bpf.Stale)(e); e.Inode++ }, []string{line(sml.MethodKernel, "old", path), unhashed}},
		"stale digest on NFS":     {func(e *bpf.Event) { e.Flags = 0; hashedAs("old", 0)(e) }, []string{line(sml.MethodKernel, "old", path), now}},
		"fs-verity digest":        {hashedAs("verity", bpf.Verity), []string{now}},
		"no digest":               {func(*bpf.Event) {}, []string{now}},
		"replaced since":          {func(e *bpf.Event) { e.Inode++ }, []string{unhashed}},
		"rewritten since":         {func(e *bpf.Event) { e.Changed-- }, []string{unhashed}},
		"a FIFO in its place":     {func(e *bpf.Event) { *e = eventFor(t, fifo) }, []string{"unhashed " + fifo}},
		"script":                  {script, []string{now}},
		"script of another root":  {func(e *bpf.Event) { script(e); e.Inode++ }, []string{"unhashed " + dir + "/./link"}},
	} {
		e := eventFor(t, path)
		c.change(&e)
		if got := collect(func(c *Collector) { c.handle(e) }); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestRunningProcess(t *testing.T) {
	self, err := os.Executable()
	must(t, err)
	content, err := os.ReadFile(self)
	must(t, err)
	proc := t.TempDir()
	must(t, os.Symlink("/proc/self", proc+"/1"))
	must(t, os.Symlink("/proc/self", proc+"/2"))
	got := collect(func(c *Collector) { c.measureRunning(proc) })
	want := line(sml.MethodLate, string(content), self)
	if i := slices.Index(got, want); i < 0 || slices.Contains(got[i+1:], want) {
		t.Errorf("got %q, want %q once", got, want)
	}
}

// A JIT that is older than the agent gets what the kernel's programs would give it.
func TestRunningJIT(t *testing.T) {
	for size, want := range map[int]string{
		4096:    line(sml.MethodLate, string(make([]byte, 4096)), "/memfd:jit"),
		1 << 30: "unhashed /memfd:jit",
	} {
		fd, err := unix.MemfdCreate("jit", unix.MFD_CLOEXEC)
		must(t, err)
		defer unix.Close(fd)
		must(t, unix.Ftruncate(fd, int64(size)))
		var stat unix.Stat_t
		must(t, unix.Fstat(fd, &stat))
		proc := t.TempDir()
		must(t, os.MkdirAll(proc+"/1/map_files", 0o700))
		must(t, os.Symlink(fmt.Sprintf("/proc/self/fd/%d", fd), proc+"/1/map_files/1000-2000"))
		must(t, os.WriteFile(proc+"/1/maps", fmt.Appendf(nil, "1000-2000 r-xs 0 00:01 %d /memfd:jit (deleted)\n", stat.Ino), 0o600))
		if got := collect(func(c *Collector) { c.measureRunning(proc) }); !slices.Equal(got, []string{want}) {
			t.Errorf("%d bytes: got %q, want %q", size, got, want)
		}
	}
}

func TestParseMaps(t *testing.T) {
	got := parseMaps(`00400000-00452000 r-xp 00000000 08:02 17          /opt/a b (deleted)
00652000-00655000 rw-p 00052000 08:02 17          /opt/data
7f0000000000-7f0000001000 rwxs 00000000 00:01 9   /dev/zero (deleted)
7f0000002000-7f0000003000 r-xp 00000000 00:00 0   [vdso]
7f0000004000-7f0000005000 r-xp 00000000 00:00 0
`)
	if want := []mapping{{"400000-452000", "08:02", "/opt/a b (deleted)", 17}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
