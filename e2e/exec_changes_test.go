//go:build e2e && linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
)

// The scenarios here change a file that has run, in ways that a cache could miss.

func eachFileSystem(t *testing.T, play func(dir string)) {
	play(disk(t))
	play(tmpfs(t))
}

func (s *stage) testRewritten(t *testing.T) {
	eachFileSystem(t, func(dir string) {
		name := dir + "/program"
		s.Put(t, name, 0o755, tiny("before"))
		s.Put(t, dir+"/new", 0o644, tiny("after!"))
		s.Shell(t, `"$1"; "$1"`, name)
		s.want(t, s.look(t), name, tiny("before"))
		s.Shell(t, `cd "$1"
			was=$(stat -c '%i %s %y' program); touch -r program time
			dd if=new of=program conv=notrunc; touch -r time program
			[ "$(stat -c '%i %s %y' program)" = "$was" ]
			./program`, dir)
		s.want(t, s.look(t), name, tiny("after!"))
	})
}

// testTruncated never opens the file for writing, so IMA keeps the old digest.
func (s *stage) testTruncated(t *testing.T) {
	eachFileSystem(t, func(dir string) {
		name, size := dir+"/program", len(tiny(""))
		s.Put(t, name, 0o755, tiny("abcd"))
		s.Run(t, name)
		s.want(t, s.look(t), name, tiny("abcd"))

		s.Run(t, "actor", "truncate", name, decimal(size+2))
		s.Run(t, name)
		s.look(t).wantExec(t, name, tiny("ab"))

		s.Run(t, "actor", "truncate", name, decimal(size), decimal(size+2))
		s.Run(t, name)
		s.look(t).wantExec(t, name, tiny("\x00\x00"))
	})
}

// testSharedMapping writes to a page that is dirty already, which moves no timestamp.
func (s *stage) testSharedMapping(t *testing.T) {
	if !s.lsm {
		return // The fallback sees no libraries, and a program that is mapped for writing cannot start.
	}
	eachFileSystem(t, func(dir string) {
		s.Put(t, dir+"/library.so", 0o644, marked(s.library, "0"))
		s.wantMappedWrites(t, dir+"/library.so")
	})
}

// wantMappedWrites takes a library with the mark "0".
func (s *stage) wantMappedWrites(t *testing.T, name string) {
	load := func(mark string) {
		t.Helper()
		s.Shell(t, `LD_PRELOAD=$1 grep -q library.so /proc/self/maps`, name)
		s.look(t).wantExec(t, name, marked(s.library, mark))
	}
	load("0")
	writer := s.Start(t, "actor", "map", name)
	for _, mark := range []string{"1", "2"} {
		echo(t, writer, mark)
		load(mark)
	}
	echo(t, writer, "3")
	writer.Wait(t)
	load("3")
}

// testQuickRewrites changes one file several times within a tick of the kernel's clock.
func (s *stage) testQuickRewrites(t *testing.T) {
	const rewrites = 100
	eachFileSystem(t, func(dir string) {
		name := dir + "/program"
		s.Put(t, dir+"/source", 0o644, tiny(dir))
		s.Run(t, "actor", "rewrite", name, dir+"/source", decimal(rewrites))
		a, found := s.look(t), 0
		for i := range rewrites {
			// The method may be either: the cross-check of one version can come
			// upon the next, and log it before the kernel's own event.
			if s.lsm || !a.unhashed(name) {
				a.wantExec(t, name, version(tiny(dir), i))
			}
			found += len(a.find(name, version(tiny(dir), i)))
		}
		if found != len(a.execs[name]) {
			t.Errorf("%s has %d digests that never ran", name, len(a.execs[name])-found)
		}
	})
}

// testUnchanged counts the bytes that the daemon and the kernel read. The
// program itself reads nothing, and paging it in does not count.
func (s *stage) testUnchanged(t *testing.T) {
	s.Put(t, disk(t)+"/program", 0o755, large())
	s.wantHashedOnce(t, disk(t)+"/program")
}

const largeSize = 1 << 20

func large() []byte { return tiny(strings.Repeat("x", largeSize)) }

// wantHashedOnce runs a large program that has not run yet.
func (s *stage) wantHashedOnce(t *testing.T, name string) {
	const size = largeSize
	content := large()
	byDaemon := func() (bytes int) {
		_, err := fmt.Sscanf(string(s.Get(t, fmt.Sprintf("/proc/%d/io", s.daemon.PID))), "rchar: %d", &bytes)
		check(t, err)
		return bytes
	}
	bytesRead := func(times int) int {
		before := byDaemon()
		_, byKernel := s.repeat(t, times, name)
		s.want(t, s.look(t), name, content)
		return byKernel + byDaemon() - before
	}
	if got := bytesRead(1); got < size {
		t.Fatalf("the first exec read %d bytes, so the count does not show hashing", got)
	}
	if !s.lsm {
		// The fallback trusts a timestamp only once it is some seconds old.
		guest.Await(t, "the fallback to stop hashing", func() bool { return bytesRead(1) < size })
	}
	if got := bytesRead(20); got >= size {
		t.Errorf("20 more execs read %d bytes, want less than the file's %d", got, size)
	}
}

// repeat runs a command many times from one process.
func (m *machine) repeat(t testing.TB, times int, command string) (nanoseconds, bytesRead int) {
	t.Helper()
	_, err := fmt.Sscan(m.Run(t, "actor", "repeat", decimal(times), command), &nanoseconds, &bytesRead)
	check(t, err)
	return nanoseconds, bytesRead
}
