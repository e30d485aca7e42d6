//go:build e2e && linux

package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml"
)

// The scenarios here run code from each kind of file.

func (s *stage) testTmpfs(t *testing.T) {
	name := tmpfs(t) + "/program"
	s.Put(t, name, 0o755, tiny(name))
	s.Shell(t, `"$1"; "$1"; "$1"`, name)
	if e := s.want(t, s.look(t), name, tiny(name)); e.Memfd || e.Deleted {
		t.Errorf("got %+v, want a plain file", e)
	}
}

func (s *stage) testMemfd(t *testing.T) {
	source := disk(t) + "/source"
	// The same name and size with other content must not pass for a repeat.
	for _, mark := range []string{"one", "two"} {
		s.Put(t, source, 0o644, tiny(mark))
		s.Run(t, "actor", "memfd", "brief", source)
	}
	s.Put(t, source, 0o644, marked(s.cat, "memfd"))
	s.hold(t, "actor", "memfd", "lasting", source)

	a := s.look(t)
	s.wantFleeting(t, a, "/memfd:brief", tiny("one"))
	s.wantFleeting(t, a, "/memfd:brief", tiny("two"))
	e := s.want(t, a, "/memfd:lasting", marked(s.cat, "memfd"))
	if !e.Memfd {
		t.Errorf("got %+v, want it marked as a memfd", e)
	}

	type line struct {
		Kind, Digest, Name, Method string
		Memfd                      bool
	}
	var got line
	check(t, json.Unmarshal([]byte(s.Shell(t, "dendro log --json | grep -F /memfd:lasting")), &got))
	if want := (line{"exec", fmt.Sprintf("sha256:%x", e.Digest), "/memfd:lasting", e.Method.String(), true}); got != want {
		t.Errorf("dendro log shows %+v, want %+v", got, want)
	}
}

func (s *stage) testScript(t *testing.T) {
	interpreter, script := tmpfs(t)+"/interpreter", tmpfs(t)+"/script"
	text := []byte("#!" + interpreter + "\nexit 0\n")
	s.Put(t, interpreter, 0o755, marked(s.dash, "interpreter"))
	s.Put(t, script, 0o755, text)
	s.Run(t, script)
	a := s.look(t)
	s.want(t, a, script, text)
	s.want(t, a, interpreter, marked(s.dash, "interpreter"))
}

// testAnonymousMapping hands the mmap hook no file, which must harm nothing.
func (s *stage) testAnonymousMapping(t *testing.T) {
	s.Run(t, "actor", "jit", "4096")
	if log := s.Run(t, "dmesg"); strings.Contains(log, "NULL pointer") {
		t.Errorf("the kernel says\n%s", log)
	}
}

// testSparseMemfds maps what .NET maps. It wants a notice for each memfd with large
// holes, a digest for one with small holes, and no wait.
func (m *machine) testSparseMemfds(t *testing.T) {
	const small = 1 << 20
	sizes := map[string]int{"terabytes": 2 << 40, "gigabytes": 2 << 30, "small": small}
	for name, size := range sizes {
		// The count is of the bytes that the kernel read on the actor's behalf.
		var read int
		_, err := fmt.Sscan(m.Run(t, "actor", "sparse", name, decimal(size)), &read)
		check(t, err)
		if read > 16*small {
			t.Errorf("mapping %d bytes made the kernel read %d", size, read)
		}
	}
	a := m.attest(t).wantGood(t)
	a.wantExec(t, "/memfd:small", make([]byte, small))
	if !a.unhashed("/memfd:terabytes") || !a.unhashed("/memfd:gigabytes") {
		t.Errorf("got the notices %+v, want one for each large memfd", a.Notices)
	}
}

// testMappings runs code that passes through no exec of its own.
func (s *stage) testMappings(t *testing.T) {
	program, library := tmpfs(t)+"/program", tmpfs(t)+"/preloaded.so"
	files := map[string][]byte{program: marked(s.cat, "through ld.so"), library: marked(s.library, "preloaded")}
	for name, content := range files {
		s.Put(t, name, 0o644, content)
	}
	s.Shell(t, `cd "$1"; "$2" ./program; LD_PRELOAD=./preloaded.so grep -q preloaded.so /proc/self/maps`, tmpfs(t), loader)
	a := s.look(t)
	a.wantExec(t, loader, s.Get(t, loader))
	for name, content := range files {
		if s.lsm {
			s.want(t, a, name, content)
		} else if len(a.execs[name]) > 0 {
			t.Errorf("the fallback saw %s, which the manual says that it misses", name)
		}
	}
}

func (s *stage) testDeleted(t *testing.T) {
	source, lasting, before := disk(t)+"/source", disk(t)+"/lasting", disk(t)+"/before"
	s.Put(t, source, 0o644, tiny("deleted"))
	s.Run(t, "actor", "many", disk(t), source, "0", "1")

	s.Put(t, lasting, 0o755, marked(s.cat, lasting))
	s.hold(t, lasting)
	s.Run(t, "rm", lasting)

	s.Put(t, before, 0o755, marked(s.cat, before))
	s.hold(t, "sh", "-ec", `exec 3<"$0"; rm "$0"; exec /proc/self/fd/3`, before)

	// A name can end as the kernel ends that of a deleted file.
	decoy := disk(t) + "/decoy (deleted)"
	s.Put(t, decoy, 0o755, tiny(decoy))
	s.Run(t, decoy)

	a := s.look(t)
	s.wantFleeting(t, a, disk(t)+"/0", version(tiny("deleted"), 0))
	s.want(t, a, lasting, marked(s.cat, lasting))
	if e := s.want(t, a, before, marked(s.cat, before)); !e.Deleted || e.Memfd {
		t.Errorf("got %+v, want it marked as deleted", e)
	}
	if e := s.want(t, a, decoy, tiny(decoy)); e.Deleted {
		t.Errorf("got %+v, which is not deleted", e)
	}
}

// testOverlay runs a program as a container would, and again after a change that copies it up.
func (s *stage) testOverlay(t *testing.T) {
	dir := disk(t)
	s.Put(t, dir+"/lower/program", 0o755, tiny("lower"))
	s.Put(t, dir+"/lower/cat", 0o755, marked(s.cat, "overlay"))
	s.Put(t, dir+"/second", 0o755, tiny("upper"))
	s.Put(t, dir+"/third", 0o755, tiny("again"))
	s.hold(t, "unshare", "--mount", "sh", "-ec", `cd "$0"; mkdir upper work merged
		mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay merged
		merged/program
		cat second >merged/program; merged/program
		cat third >merged/program; merged/program
		exec merged/cat`, dir)
	s.Run(t, "test", "!", "-e", dir+"/merged/program")
	a := s.look(t)
	s.want(t, a, dir+"/merged/cat", marked(s.cat, "overlay"))
	for _, mark := range []string{"lower", "upper", "again"} {
		s.wantFleeting(t, a, dir+"/merged/program", tiny(mark))
	}
}

func (s *stage) testNames(t *testing.T) {
	dir := tmpfs(t)
	relative, script := dir+"/relative", dir+"/script"
	odd := []string{dir + "/caf\xe9 \xff\n\x1b[2J", dir + strings.Repeat("/"+strings.Repeat("long", 50), 3)}
	for _, name := range append(odd, relative) {
		s.Put(t, name, 0o755, tiny(name))
	}
	text := []byte("#!/bin/sh\n")
	s.Put(t, script, 0o755, text)
	s.Shell(t, `cd "$1"; mkdir below; cd below; ../relative; ../script; "$2"; "$3"`, dir, odd[0], odd[1])
	a := s.look(t)
	for _, name := range append(odd, relative) {
		s.want(t, a, name, tiny(name))
	}
	s.want(t, a, script, text)
	if shown := s.Shell(t, `dendro log | grep -aF "$1"`, dir); !strings.Contains(shown, `caf\xe9 \xff\x0a\x1b[2J`) {
		t.Errorf("dendro log does not escape the name: %q", shown)
	}
}

// testOneItem runs programs that both collectors see. IMA writes a space as "_".
func (s *stage) testOneItem(t *testing.T) {
	for _, name := range []string{disk(t) + "/plain", disk(t) + "/with space"} {
		s.Put(t, name, 0o755, tiny(name))
		s.Run(t, name)
		a, sum := s.look(t), sha256.Sum256(tiny(name))
		other := func(item sml.Item) bool { return string(item.Digest) != string(sum[:]) }
		fromIMA, fromExec := slices.DeleteFunc(a.items(t, sml.KindIMA), other), slices.DeleteFunc(a.items(t, sml.KindExec), other)
		if len(fromExec) != 1 || s.ima != (len(fromIMA) == 1) {
			t.Fatalf("%q has %d exec and %d IMA measurements; with a policy: %v", name, len(fromExec), len(fromIMA), s.ima)
		}
		if s.ima && fromIMA[0].Key() != fromExec[0].Key() {
			t.Errorf("the inventory has both %q and %q", fromIMA[0].Name, fromExec[0].Name)
		}
	}
}
