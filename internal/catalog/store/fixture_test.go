package store_test

import (
	"crypto"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
)

var (
	bothHashes = []crypto.Hash{crypto.SHA256, crypto.SHA1}
	day        = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
)

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want one with %q", err, want)
	}
}

func hashOf(h crypto.Hash, content string) []byte {
	state := h.New()
	state.Write([]byte(content))
	return state.Sum(nil)
}

func digest(content string) []byte { return hashOf(crypto.SHA256, content) }

// pack makes a package of "NAME VERSION [ARCH]" with files "NAME=CONTENT[=BOOT…]".
// A file below /var/lib/dpkg is a script.
func pack(kind catalog.Kind, id string, files ...string) *catalog.Package {
	words := append(strings.Fields(id), "amd64")
	p := &catalog.Package{ID: catalog.ID{Kind: kind, Name: words[0], Version: words[1], Arch: words[2]}, Sum: sha256.Sum256(fmt.Append(nil, id, files))}
	for _, file := range files {
		parts := strings.Split(file, "=")
		f := catalog.File{Name: parts[0], Script: strings.HasPrefix(file, "/var/lib/dpkg/")}
		for _, h := range bothHashes {
			f.Digests = append(f.Digests, hashOf(h, parts[1]))
		}
		for _, boot := range parts[2:] {
			f.Boot = append(f.Boot, digest(boot))
		}
		p.Files = append(p.Files, f)
	}
	return p
}

func deb(id string, files ...string) *catalog.Package { return pack(catalog.Deb, id, files...) }

func listing(name, family string, date time.Time, offered ...*catalog.Package) store.Listing {
	l := store.Listing{Source: store.Source{Type: "apt", Name: name, Config: []byte(`{}`), Checked: date}}
	for _, p := range offered {
		l.Offers = append(l.Offers, catalog.Offer{ID: p.ID, Location: "pool/" + p.Name, Size: 7, Algorithm: crypto.SHA256, Checksum: p.Sum[:]})
	}
	l.Index = catalog.Index{Signer: "F00D", Identity: "Test Archive", Date: date, Family: family, Sum: sha256.Sum256(fmt.Append(nil, name, date.Unix(), len(offered)))}
	return l
}

// shelf is a catalog under test.
type shelf struct {
	*store.Store
	t    *testing.T
	path string
}

func newShelf(t *testing.T) shelf {
	t.Helper()
	return shelfAt(t, filepath.Join(t.TempDir(), "a #1?.catalog"))
}

func shelfAt(t *testing.T, path string) shelf {
	t.Helper()
	s, err := store.Create(path, bothHashes)
	ok(t, err)
	t.Cleanup(func() { ok(t, s.Close()) })
	return shelf{s, t, path}
}

func (s shelf) source(l store.Listing) int64 {
	s.t.Helper()
	ids, err := s.SetSources(l)
	ok(s.t, err)
	return ids[0]
}

func (s shelf) add(source int64, packages ...*catalog.Package) {
	s.t.Helper()
	for _, p := range packages {
		ok(s.t, s.Add(source, p))
	}
}

func (s shelf) view() *store.View {
	s.t.Helper()
	v, err := s.View()
	ok(s.t, err)
	s.t.Cleanup(func() { ok(s.t, v.Close()) })
	return v
}

func (s shelf) generation() store.Generation {
	s.t.Helper()
	g, err := s.Generation()
	ok(s.t, err)
	return g
}

// expect takes lines "NAME=CONTENT: STATUS [PACKAGE VERSION] [< NEWER] [of OWNER]",
// where the owner is given for changed and unknown items. It tries both algorithms.
func (s shelf) expect(lines ...string) {
	s.t.Helper()
	v := s.view()
	defer v.Close()
	for _, line := range lines {
		item, want, _ := strings.Cut(line, ": ")
		name, content, _ := strings.Cut(item, "=")
		for _, h := range bothHashes {
			f, err := v.Judge(store.AlgorithmName(h), hashOf(h, content), []byte(name))
			ok(s.t, err)
			got := strings.TrimSpace(fmt.Sprint(f.Status, " ", f.Package.Name, " ", f.Package.Version))
			if f.Newer != "" {
				got += " < " + f.Newer
			}
			if (f.Status == store.Changed || f.Status == store.Unknown) && f.Owner.Name != "" {
				got += " of " + f.Owner.Name
			}
			if got != want {
				s.t.Errorf("%s under %v is %q, want %q", item, h, got, want)
			}
		}
	}
}
