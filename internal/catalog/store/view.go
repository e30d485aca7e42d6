package store

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	sqlite3 "modernc.org/sqlite/lib"

	"example.com/dendro/internal/catalog"
)

// View is a catalog as it was at one moment. It is safe for concurrent use, and
// must be closed. After one error, all its methods fail.
type View struct {
	tables
	store      *Store
	generation Generation
	revoked    *revokedSet
	mu         sync.Mutex
}

// View opens the file that is at the catalog's path now.
func (s *Store) View() (*View, error) {
	// A reader that may not write can meet the side files just as they come or go.
	for tries := 0; ; tries++ {
		v, err := s.tryView()
		code := codeOf(err)
		if tries == 10 || code != sqlite3.SQLITE_CANTOPEN && code != sqlite3.SQLITE_READONLY && !errors.Is(err, errOverwritten) {
			return v, err
		}
		time.Sleep(time.Duration(tries) * 5 * time.Millisecond)
	}
}

func (s *Store) tryView() (*View, error) {
	c := s.reader()
	v := &View{tables: tables{conn: c}, store: s}
	c.script(`BEGIN`)
	var err error
	v.algorithms, err = c.readFormat()
	c.fail(err)
	v.generation = c.latest()
	v.revoked = s.loadRevoked(c)
	s.checkLength(c)
	if err := c.check(); err != nil {
		_ = c.close()
		if codeOf(err) == sqlite3.SQLITE_NOTADB {
			err = s.notCatalog()
		}
		return nil, s.named(err)
	}
	return v, nil
}

// Close ends the view. It may be called twice.
func (v *View) Close() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.store.named(v.close())
}

func (v *View) do(queries func()) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	queries()
	return v.store.named(v.check())
}

// Algorithms returns the catalog's hashes, in the order of File.Digests.
func (v *View) Algorithms() []crypto.Hash { return slices.Clone(v.algorithms) }

// Has reports whether the catalog holds digests of an algorithm, by the kernel's name for it.
func (v *View) Has(algorithm string) bool {
	_, ok := v.algorithms.named(algorithm)
	return ok
}

// Status is what a catalog makes of an item.
type Status int

// Shipped and Outdated pass. Changed and Revoked are faults.
const (
	Unknown Status = iota
	Shipped
	Outdated
	Changed
	Revoked
)

// Passes reports whether the catalog is a ground to pass the item.
func (s Status) Passes() bool { return s == Shipped || s == Outdated }

func (s Status) String() string {
	return [...]string{"unknown", "shipped", "outdated", "changed", "revoked"}[s]
}

// Finding is a Status with its reasons.
type Finding struct {
	Status Status
	// Package has the digest. It is zero if none does.
	Package catalog.ID
	// Newer is the version that replaced Package, if the status is Outdated.
	Newer string
	// Owner is a package that has the name, whatever the content. It is zero if none does.
	Owner catalog.ID
	// Row is a file with the digest, for View.Item, or 0. The files of a package have
	// neighbouring rows.
	Row int64
	// SameName says that View.Item gives the very name that was judged.
	SameName bool
}

// Judge says what the catalog makes of a file's digest under a name.
func (v *View) Judge(algorithm string, digest, name []byte) (f Finding, err error) {
	err = v.do(func() { f = v.judge(algorithm, digest, string(name)) })
	if err != nil {
		return Finding{}, err
	}
	return f, nil
}

func (v *View) judge(algorithm string, digest []byte, name string) (f Finding) {
	// The size keeps a digest from matching one of another algorithm.
	h, hashed := v.algorithms.named(algorithm)
	hashed = hashed && h.Size() == len(digest)
	normal := Normal(name)

	var own, best row // a file with this name and digest; the digest's best package
	consider := func(r row) {
		if best.id == 0 || r.current() || best.packageRevoked && !r.packageRevoked {
			best = r
		}
	}
	v.withName(normal, func(r row) bool {
		if matches := hashed && r.has(digest); matches {
			own, f.Owner = r, r.pkg
			consider(r)
		} else if own.id == 0 && (f.Owner.Name == "" || !isPackage(f.Owner.Kind) && isPackage(r.pkg.Kind)) {
			f.Owner = r.pkg
		}
		return own.id == 0 || !best.current()
	})
	fits := own.id != 0 || f.Owner.Name == ""
	if hashed && (best.id == 0 || !best.current()) {
		v.withDigest(digest, func(r row) bool {
			if best.id == 0 || !best.current() {
				consider(r)
			}
			fits = fits || !r.script && standsIn(Normal(r.name), normal)
			return !fits || !best.current()
		})
	}
	f.Package, f.Row = best.pkg, best.id
	if own.id != 0 {
		f.Row, f.SameName = own.id, name == normal
	}
	switch {
	case v.IsRevoked(digest):
		f.Status, f.Package = Revoked, v.blame(digest, best.pkg)
	case best.id == 0:
		f.Status = Unknown
	case !fits:
		f.Status = Changed
	case best.newer != "" && !isEmpty(digest): // An empty file says nothing of a version.
		f.Status, f.Newer = Outdated, best.newer
	default:
		f.Status = Shipped
	}
	return f
}

// blame names the revoked package that has a digest, or else the given one.
func (v *View) blame(digest []byte, pkg catalog.ID) catalog.ID {
	v.withDigest(digest, func(r row) bool {
		if r.packageRevoked {
			pkg = r.pkg
		}
		return !r.packageRevoked
	})
	return pkg
}

// isPackage tells what a publisher built from what merely bundles such files.
func isPackage(k catalog.Kind) bool { return k == catalog.Deb || k == catalog.RPM }

// Item returns the digest and the normal name of a Finding.Row.
func (v *View) Item(id int64, algorithm string) (digest, name []byte, err error) {
	h, _ := v.algorithms.named(algorithm)
	i := slices.Index(v.algorithms, h)
	err = v.do(func() {
		v.rows(rowsByID, args{id, id}, func(r row) bool {
			if i >= 0 {
				digest, name = r.digests[i], []byte(Normal(r.name))
			}
			return false
		})
	})
	if err == nil && digest == nil {
		err = v.store.named(fmt.Errorf("the catalog has no file %d with a digest of %q", id, algorithm))
	}
	return digest, name, err
}

// Shipped reports whether a digest that firmware or a loader measured is that of a
// kernel, a loader or a UKI in the catalog, and is not revoked.
func (v *View) Shipped(bootDigest []byte) (shipped bool, err error) {
	err = v.do(func() {
		v.rows(rowsByBoot, args{bootDigest}, func(row) bool { shipped = true; return false })
	})
	return shipped && err == nil && !v.IsRevoked(bootDigest), err
}

// Each visits every file that is not revoked, package by package, until visit
// fails. Names are as the package has them, and Boot is not set. visit must not
// call methods of the view that can fail.
func (v *View) Each(visit func(catalog.ID, catalog.File) error) (err error) {
	if failed := v.do(func() {
		v.rows(rowsByID, args{1, int64(1) << 62}, func(r row) bool {
			if !slices.ContainsFunc(r.digests, v.IsRevoked) {
				err = visit(r.pkg, catalog.File{Name: r.name, Digests: r.digests, Script: r.script})
			}
			return err == nil
		})
	}); failed != nil {
		return failed
	}
	return err
}
