//go:build linux

package exec

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/dendro/bpf"
)

// found is a regular file that is held but not yet opened. Paths come from
// other processes, and opening a device or a FIFO could block or do harm.
type found struct {
	fd   int
	stat unix.Stat_t
}

var errGone = errors.New("the file is gone or has changed")

func hold(fd int, err error) (*found, error) {
	if err != nil {
		return nil, err
	}
	f := &found{fd: fd}
	if err := unix.Fstat(fd, &f.stat); err != nil || f.stat.Mode&unix.S_IFMT != unix.S_IFREG {
		f.close()
		return nil, errGone
	}
	return f, nil
}

func holdPath(path string) (*found, error) {
	return hold(unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0))
}

func (f *found) path() string { return fmt.Sprintf("/proc/self/fd/%d", f.fd) }

func (f *found) close() { _ = unix.Close(f.fd) } // Nothing was written.

// roots returns where a process's paths may start. The daemon may have a mount
// namespace of its own, so init's root comes before the daemon's.
func roots(pid int) []string { return []string{fmt.Sprintf("/proc/%d/root", pid), "/proc/1/root", "/"} }

// findProgram finds the very file of an event, unchanged. Device numbers are
// not compared: btrfs and overlayfs show other ones than the kernel has.
func findProgram(e bpf.Event) (*found, error) {
	paths := []string{fmt.Sprintf("/proc/%d/exe", e.PID)}
	for _, root := range roots(e.PID) {
		paths = append(paths, root+e.Name)
	}
	if e.Name == "/" { // A detached mount, such as a container runtime makes of its own file.
		for _, path := range runtimePaths() {
			paths = append(paths, "/proc/1/root"+path)
		}
	}
	for i, path := range paths {
		f, err := holdPath(path)
		if err != nil {
			continue
		}
		// Nobody can write a running program, but deleting it moves its change time.
		running := i == 0 && e.Algorithm == ""
		if f.stat.Ino == e.Inode && f.stat.Size == e.Size && (running || f.unchangedSince(e)) {
			return f, nil
		}
		f.close()
	}
	return nil, errGone
}

// unchangedSince compares change times. With metacopy, overlayfs shows that of the
// upper file, while the event has that of the data if it is later.
func (f *found) unchangedSince(e bpf.Event) bool {
	changed := f.stat.Ctim.Nano()
	if e.Flags&bpf.Overlay == 0 || changed >= e.Changed {
		return changed == e.Changed
	}
	var fs unix.Statfs_t
	return unix.Fstatfs(f.fd, &fs) == nil && fs.Type == unix.OVERLAYFS_SUPER_MAGIC
}

// findScript finds what a script's name leads to now, under the process's root.
func findScript(e bpf.Event) (*found, error) {
	for _, prefix := range []string{"/dev/fd/", "/proc/self/fd/"} {
		if fd, ok := strings.CutPrefix(e.Name, prefix); ok {
			return holdPath(fmt.Sprintf("/proc/%d/fd/%s", e.PID, fd))
		}
	}
	for _, path := range roots(e.PID) {
		root, err := os.OpenFile(path, unix.O_PATH|unix.O_DIRECTORY, 0)
		if err != nil {
			continue
		}
		defer root.Close()
		var stat unix.Stat_t
		if unix.Fstat(int(root.Fd()), &stat) == nil && stat.Ino == e.Inode && stat.Ctim.Nano() == e.Changed {
			how := unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT | unix.RESOLVE_NO_MAGICLINKS}
			return hold(unix.Openat2(int(root.Fd()), e.Name, &how))
		}
	}
	return nil, errGone
}
