package ima

import (
	"os"

	"golang.org/x/sys/unix"
)

func onSecurityFS(file *os.File) bool {
	var stat unix.Statfs_t
	return unix.Fstatfs(int(file.Fd()), &stat) == nil && stat.Type == unix.SECURITYFS_MAGIC
}
