package store_test

import (
	"bytes"
	"compress/gzip"
	"crypto"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/format/input"
)

const goldenFile = "testdata/catalog-v1.db"

// fillGolden made the golden file, which is never written again.
func fillGolden(s shelf) {
	ssl1, ssl2 := deb("libssl3 3.0.1-1", "/lib/libssl.so.3=ssl1", "/usr/share/my doc=doc"), deb("libssl3 3.0.2-1", "/lib/libssl.so.3=ssl2", "/usr/share/my doc=doc")
	main := s.source(listing("https://deb.example/ stable main", "stable", day, ssl1, deb("offered 1")))
	s.add(main, ssl1, deb("coreutils 9.1-1", "/bin/true=true", "/var/lib/dpkg/info/coreutils.postinst=script"), deb("linux 6.1-1", "/boot/vmlinuz=kernel=pe"))
	s.add(s.source(listing("https://deb.example/ stable-security main", "stable", day, ssl2)), ssl2)
	s.add(store.Local, deb("xz 5.6.0", "/usr/bin/xz=xz"), pack(catalog.RPM, "tool 1-1 x86_64", "/usr/bin/tool=tool"), pack(catalog.Image, "app:1 sha256:1", "/app\x1b[2J=app"))
	ok(s.t, s.RevokePackage("xz", "5.6.0"))
	ok(s.t, s.RevokeDigest(digest("evil")))
}

func golden(t testing.TB) []byte {
	data, err := os.ReadFile(goldenFile)
	ok(t, err)
	return data
}

func fileOf(t testing.TB, data []byte) string {
	path := filepath.Join(t.TempDir(), "catalog")
	ok(t, os.WriteFile(path, data, 0o600))
	return path
}

// altered returns a copy of the golden file after a statement.
func altered(t *testing.T, statement string) string {
	path := fileOf(t, golden(t))
	db, err := sql.Open("sqlite", path)
	ok(t, err)
	_, err = db.ExecContext(t.Context(), statement)
	ok(t, errors.Join(err, db.Close()))
	return path
}

func TestGoldenFile(t *testing.T) {
	old, fresh := shelfAt(t, fileOf(t, golden(t))), newShelf(t)
	fillGolden(fresh)
	if old.generation() != fresh.generation() {
		t.Error("the same changes lead to another generation than they did")
	}
	for _, s := range []shelf{old, fresh} {
		s.expect("/usr/lib/libssl.so.3=ssl1: outdated libssl3 3.0.1-1 < 3.0.2-1", "/usr/share/my_doc=true: changed coreutils 9.1-1 of libssl3",
			"/x=script: shipped coreutils 9.1-1", "/usr/bin/xz=xz: revoked xz 5.6.0", "/usr/bin/tool=tool: shipped tool 1-1", "/x=app: shipped app:1 sha256:1")
		s.expectOffers("[offered=1@1]")(s.WantedOf(1))
		v := s.view()
		if shipped, err := v.Shipped(digest("pe")); !shipped || err != nil || !v.IsRevoked(digest("evil")) {
			t.Errorf("the kernel or the revoked digest is lost: %v", err)
		}
		ok(t, v.Close())
		s.add(store.Local, pack(catalog.RPM, "tool 2-1 x86_64", "/usr/bin/tool=tool2"))
		s.expect("/usr/bin/tool=tool: outdated tool 1-1 < 2-1")
	}
}

func TestBadFilesAreRefusedAndLeftAlone(t *testing.T) {
	good := golden(t)
	var packed bytes.Buffer
	zip := gzip.NewWriter(&packed)
	_, err := zip.Write(good)
	ok(t, errors.Join(err, zip.Close()))
	flipped := bytes.Replace(good, digest("evil"), digest("evim"), 1)
	for _, c := range []struct{ path, want string }{
		{fileOf(t, good[:len(good)/2]), "damaged or cut short"},
		{fileOf(t, good[:len(good)-4096]), "damaged or cut short"},
		{fileOf(t, good[:len(good)-1]), "damaged or cut short"},
		{fileOf(t, good[:50]), "damaged"},
		{fileOf(t, good[:1]), "not a catalog"},
		{fileOf(t, slices.Concat([]byte("s"), good[1:])), "its start is damaged"},
		{fileOf(t, flipped), "revocations do not match"},
		{fileOf(t, packed.Bytes()), "gzip"},
		{fileOf(t, []byte(`{"format": "dendro-evidence", "version": 1}`)), "this is evidence, not a catalog"},
		{fileOf(t, []byte("!<arch>\ndebian-binary")), "this is a Debian package, not a catalog"},
		{altered(t, `PRAGMA user_version = 2; DROP TABLE settings`), "format version 2, and this dendro reads up to version 1"},
		{altered(t, `PRAGMA application_id = 0`), "another program's SQLite database"},
		{altered(t, `DELETE FROM revoked_digests`), "revocations do not match"},
		{altered(t, `DROP TABLE generations`), "damaged"},
		{altered(t, `UPDATE settings SET algorithms = 'md5'`), "damaged"},
		{t.TempDir(), "a folder"},
	} {
		before, _ := os.ReadFile(c.path)
		_, err := store.Open(c.path)
		refused(t, err, c.want)
		_, err = store.Create(c.path, nil)
		refused(t, err, c.want)
		refused(t, err, c.path+": ")
		if after, _ := os.ReadFile(c.path); !bytes.Equal(before, after) {
			t.Errorf("the file with %q was changed", c.want)
		}
	}
	refused(t, input.Mismatch(good, input.Policy), "this is a catalog, not a policy")
}

func TestDamageMetWhileJudgingIsAnError(t *testing.T) {
	v := shelfAt(t, altered(t, `UPDATE files SET digests = x'00'`)).view()
	_, err := v.Judge("sha256", digest("true"), []byte("/bin/true"))
	refused(t, err, "damaged")
	_, err = v.Shipped(digest("none"))
	refused(t, err, "damaged")
}

func TestOnlyAChangeMakesTheFile(t *testing.T) {
	s := newShelf(t)
	s.expect("/a=a: unknown")
	short := deb("a 1", "/a=a")
	short.Files[0].Digests[1] = nil
	refused(t, s.Add(store.Local, short), "digests of sha256,sha1")
	refused(t, s.Add(store.Local, deb("a 1", "a=a")), "not absolute")
	ok(t, s.Close())
	for _, open := range []func(string) (*store.Store, error){store.Open, store.Edit} {
		if _, err := open(s.path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("got the error %v", err)
		}
	}
	_, err := store.Create(s.path+"/deeper", nil)
	refused(t, err, "folder does not exist")
	_, err = store.Create(s.path, []crypto.Hash{crypto.MD5})
	refused(t, err, "MD5")

	s = shelfAt(t, fileOf(t, nil)) // as from mktemp
	_, err = store.Open(s.path)
	refused(t, err, "empty")
	s.add(store.Local, deb("a 1", "/a=a"))
	refused(t, s.Add(7, deb("b 1", "/b=b")), "no source 7")
	s.expect("/a=a: shipped a 1", "/b=b: unknown")
	_, err = store.Create(s.path, []crypto.Hash{crypto.SHA512})
	refused(t, err, "sha512 can only be chosen for a new one")
}

func TestAReaderFollowsWritesAndReplacements(t *testing.T) {
	s := newShelf(t)
	s.add(store.Local, deb("a 1", "/a=a"))
	opened, err := store.Open(s.path)
	ok(t, err)
	reader := shelf{opened, t, s.path}
	refused(t, reader.RevokePackage("a", "1"), "not open for changes")
	earlier := reader.view()
	ok(t, s.RevokePackage("a", "1"))
	reader.expect("/a=a: revoked a 1")
	if f, err := earlier.Judge("sha256", digest("a"), []byte("/a")); err != nil || f.Status != store.Shipped {
		t.Errorf("a view changed to %v, %v", f.Status, err)
	}
	ok(t, earlier.Close())

	// Close makes the file whole, even while it is being read.
	open := reader.view()
	ok(t, s.Close())
	data, err := os.ReadFile(s.path)
	ok(t, errors.Join(err, open.Close()))
	shelfAt(t, fileOf(t, data)).expect("/a=a: revoked a 1")
	if files, _ := os.ReadDir(filepath.Dir(s.path)); len(files) != 1 {
		t.Errorf("the folder holds %v", files)
	}

	ok(t, os.Rename(fileOf(t, golden(t)), s.path))
	reader.expect("/a=a: unknown", "/x=xz: revoked xz 5.6.0")
}

func TestTwoWritersAndAReader(t *testing.T) {
	const each = 15
	first := newShelf(t)
	second := shelfAt(t, first.path)
	var writers sync.WaitGroup
	started, done := make(chan struct{}, 2*each), make(chan struct{})
	for name, s := range map[string]shelf{"a": first, "b": second} {
		writers.Go(func() {
			for i := range each {
				if err := s.Add(store.Local, deb(fmt.Sprint(name, " ", i), fmt.Sprintf("/%s=%[1]s%d", name, i), "/shared=shared")); err != nil {
					t.Error(err)
				}
				started <- struct{}{}
			}
		})
	}
	go func() { writers.Wait(); close(done) }()
	<-started
	reader, err := store.Open(first.path)
	ok(t, err)
	for last := false; !last; {
		select {
		case <-done:
			last = true
		case <-started:
		}
		v, err := reader.View()
		ok(t, err)
		files := uint64(0)
		ok(t, errors.Join(v.Each(func(catalog.ID, catalog.File) error { files++; return nil }), v.Close()))
		if n := v.Generation().Number; files != 2*n || last && n != 2*each {
			t.Errorf("generation %d has %d files", n, files)
		}
	}
	first.expect("/a=a0: outdated a 0 < 14", "/b=b14: shipped b 14")
}

func TestARivalWithOtherAlgorithms(t *testing.T) {
	s := newShelf(t)
	rival, err := store.Create(s.path, nil)
	ok(t, err)
	ok(t, errors.Join(rival.RevokePackage("b", "1"), rival.Close()))
	refused(t, s.Add(store.Local, deb("a 1", "/a=a")), "with digests of sha256")
}

// FuzzDamage overwrites a part of a catalog. That may cause errors and alarms, but
// what was revoked or never shipped must not pass.
func FuzzDamage(f *testing.F) {
	good := golden(f)
	for at := 0; at < len(good); at += 4096 {
		f.Add(at+4, []byte{0})
		f.Add(at+4000, bytes.Repeat([]byte{1}, 90))
	}
	f.Fuzz(func(t *testing.T, at int, patch []byte) {
		data := slices.Clone(good)
		copy(data[uint(at)%uint(len(data)):], patch)
		s, err := store.Open(fileOf(t, data))
		if err != nil {
			return
		}
		v := shelf{s, t, ""}.view()
		for _, content := range []string{"xz", "evil", "never shipped"} {
			if f, _ := v.Judge("sha256", digest(content), []byte("/usr/bin/xz")); f.Status.Passes() && !bytes.Contains(patch, digest(content)) {
				t.Errorf("%q passes", content)
			}
		}
	})
}
