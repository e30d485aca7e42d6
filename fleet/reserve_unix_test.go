//go:build unix

package fleet

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSQLiteFileServesOneServer(t *testing.T) {
	dir := t.TempDir()
	file, alias := filepath.Join(dir, "fleet.db"), filepath.Join(dir, "alias.db")
	must(t, os.WriteFile(file, nil, 0o600))
	must(t, os.Symlink(file, alias))
	release, err := reserve(t.Context(), file)
	must(t, err)
	impatient, giveUp := context.WithCancel(t.Context())
	giveUp()
	for _, name := range []string{file, alias} {
		if _, err := reserve(impatient, name); err == nil || !strings.Contains(err.Error(), "another server") {
			t.Errorf("%s: got %v", name, err)
		}
	}
	go release()
	next, err := reserve(t.Context(), alias)
	must(t, err)
	next()
}
