package store

import "testing"

// ReadOnly makes stores act as for a user who may write nothing. Modes cannot do that to root.
func ReadOnly(t *testing.T) {
	t.Helper()
	mayWrite = func(string) bool { return false }
	t.Cleanup(func() { mayWrite = isWritable })
}
