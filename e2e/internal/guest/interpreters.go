//go:build linux

package guest

import (
	"os/exec"
	"path/filepath"
	"testing"
)

// Interpreters returns a Disk with busybox, node, ruby, php and java, and builds it if need be.
func Interpreters(t testing.TB) string {
	t.Helper()
	return output(t, exec.Command(filepath.Join(Repository(t), "e2e", "internal", "guest", "build-interpreters")))
}
