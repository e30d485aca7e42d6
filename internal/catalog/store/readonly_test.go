package store_test

import (
	"os"
	"path/filepath"
	"testing"

	"example.com/dendro/internal/catalog/store"
)

func TestAReaderWithoutPermissionToWrite(t *testing.T) {
	path := fileOf(t, golden(t))
	ok(t, os.Chtimes(path, day, day))
	owner := shelfAt(t, path)
	store.ReadOnly(t)
	_, err := store.Edit(path)
	refused(t, err, "permission to write")
	opened, err := store.Open(path)
	ok(t, err)
	reader := shelf{opened, t, path}
	reader.expect("/bin/true=true: shipped coreutils 9.1-1")
	unlocked := reader.view()
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("the folder holds %v", files)
	}

	ok(t, owner.RevokeDigest(digest("true")))
	reader.expect("/bin/true=true: revoked coreutils 9.1-1") // from the writer's log
	ok(t, owner.Close())
	reader.expect("/bin/true=true: revoked coreutils 9.1-1")
	_, err = unlocked.Judge("sha256", digest("true"), []byte("/bin/true"))
	refused(t, err, "changed while it was read")
}
