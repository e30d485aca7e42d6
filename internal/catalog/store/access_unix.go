//go:build unix

package store

import "golang.org/x/sys/unix"

// isWritable does not open the file, since closing it would drop the locks that
// SQLite holds on it in this process.
func isWritable(path string) bool { return unix.Access(path, unix.W_OK) == nil }
