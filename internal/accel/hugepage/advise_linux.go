package hugepage

import "golang.org/x/sys/unix"

// advise may fail, on a kernel without huge pages for one, and then costs only time.
func advise(memory []byte) { _ = unix.Madvise(memory, unix.MADV_HUGEPAGE) }
