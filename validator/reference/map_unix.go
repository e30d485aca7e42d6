//go:build unix

package reference

import (
	"math"
	"os"

	"golang.org/x/sys/unix"
)

// mapFile maps a file for reading. It returns nil for one that cannot be
// mapped, such as a pipe.
func mapFile(file *os.File) (data []byte, unmap func() error) {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() > math.MaxInt {
		return nil, nil
	}
	if data, err = unix.Mmap(int(file.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED); err != nil {
		return nil, nil
	}
	return data, func() error { return unix.Munmap(data) }
}

// unmapPages leaves the mapping as it is, except that the next read of each page maps it anew.
func unmapPages(data []byte) { _ = unix.Madvise(data, unix.MADV_DONTNEED) }
