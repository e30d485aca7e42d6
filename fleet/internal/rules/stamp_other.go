//go:build !linux

package rules

import "io/fs"

func identify(fs.FileInfo) (inode uint64, changed int64) { return 0, 0 }
