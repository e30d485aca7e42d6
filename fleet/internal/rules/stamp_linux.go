package rules

import (
	"io/fs"
	"syscall"
)

// identify tells files apart that have the same size and time, as `cp -p` can leave them.
func identify(info fs.FileInfo) (inode uint64, changed int64) {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ino, stat.Ctim.Nano()
	}
	return 0, 0
}
