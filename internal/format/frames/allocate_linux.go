package frames

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// allocate claims room in a file without changing its size.
func allocate(file *os.File, offset, length int64) error {
	for {
		err := unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, offset, length)
		if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.ENOMEM) {
			return err
		} else if !errors.Is(err, unix.EINTR) {
			return nil
		}
	}
}
