package store

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog"
)

// cause says why a digest is in revoked_digests. A higher one overrides a lower.
type cause int

const (
	// withPackage lasts until a good package turns out to have the file too.
	withPackage cause = iota + 1
	// withFile is another digest of a file that has a named one.
	withFile
	// named is a digest that the operator gave.
	named
)

// RevokeDigest revokes a digest for good, and with it the other digests of its file.
// The catalog need not hold it. A digest of the boot revokes the files that it stands for.
func (s *Store) RevokeDigest(digest []byte) error {
	if knownAlgorithms.ofSize(len(digest)) == "" {
		return fmt.Errorf("no algorithm of a catalog has digests of %d bytes", len(digest))
	} else if isEmpty(digest) {
		return fmt.Errorf("%x is the digest of an empty file, so revoking it would fail every machine", digest)
	}
	return s.write(func(w *writer) {
		w.checkRevoked()
		if !w.mark(digest, named) {
			return
		}
		var files []row
		w.withDigest(digest, func(r row) bool { files = append(files, r); return true })
		w.rows(rowsByBoot, args{digest}, func(r row) bool { files = append(files, r); return true })
		w.review(files)
		w.advance("revoke", string(digest))
	})
}

// RevokePackage revokes a version for every architecture, also if it is added later.
// That revokes those of its files that no good package has.
func (s *Store) RevokePackage(name, version string) error {
	if name == "" || version == "" {
		return errors.New("a package is revoked by its name and its version")
	}
	version = plainVersion(version)
	return s.write(func(w *writer) {
		w.checkRevoked()
		if !w.exec(`INSERT OR IGNORE INTO revoked_packages VALUES (?, ?)`, name, version) {
			return
		}
		w.exec(`UPDATE packages SET revoked = 1 WHERE name = ?1 AND version IN (?2, '0:' || ?2)`, name, version)
		var files []row
		for _, id := range column[int64](w.conn, `SELECT id FROM packages WHERE name = ? AND revoked`, name) {
			files = append(files, w.filesOf(id)...)
		}
		w.review(files)
		w.markReplaced(name)
		w.advance("revoke", name, version)
	})
}

// plainVersion drops an epoch of 0, which means the same as none.
func plainVersion(version string) string { return strings.TrimPrefix(version, "0:") }

func (t tables) filesOf(pkg int64) (files []row) {
	var first, count int64
	t.get(`SELECT first, files FROM packages WHERE id = ?`, args{pkg}, &first, &count)
	t.rows(rowsByID, args{first, first + count - 1}, func(r row) bool { files = append(files, r); return true })
	return files
}

// reviewAdded applies earlier revocations to a new package.
func (w *writer) reviewAdded(id int64, p *catalog.Package, revoked bool) {
	set := w.checkRevoked()
	affected := func(f catalog.File) bool {
		return revoked || slices.ContainsFunc(f.Digests, set.has) || slices.ContainsFunc(f.Boot, set.has)
	}
	if !slices.ContainsFunc(p.Files, affected) {
		return
	}
	var files []row
	for i, r := range w.filesOf(id) {
		if affected(p.Files[i]) {
			files = append(files, r)
		}
	}
	w.review(files)
}

// review brings revoked_digests up to date for these files.
func (w *writer) review(files []row) {
	done := map[string]bool{}
	for _, f := range files {
		boot := w.bootDigests(f.id)
		if done[string(f.digests[0])] && boot == nil {
			continue
		}
		done[string(f.digests[0])] = true
		if all := slices.Concat(f.digests, boot); slices.ContainsFunc(all, w.isNamed) {
			for _, digest := range all {
				w.mark(digest, withFile)
			}
			continue
		}
		var holders holders
		w.withDigest(f.digests[0], holders.add)
		w.settle(holders.condemn() && !isEmpty(f.digests[0]), f.digests...)
		for _, digest := range boot {
			holders = holders[:0]
			w.rows(rowsByBoot, args{digest}, holders.add)
			w.settle(holders.condemn(), digest)
		}
	}
	w.exec(`UPDATE settings SET revoked_sum = ?`, w.readRevoked().sum[:])
}

// holders are the files that have one digest.
type holders []row

// add stops at a good package, which settles the matter.
func (h *holders) add(r row) bool {
	*h = append(*h, r)
	return r.packageRevoked || !isPackage(r.pkg.Kind)
}

// condemn reports whether the digest falls with a revoked package. An image or a
// folder that bundles a revoked library does not make that library good.
func (h holders) condemn() bool {
	some := func(revoked, onlyPackages bool) bool {
		return slices.ContainsFunc(h, func(r row) bool { return r.packageRevoked == revoked && (!onlyPackages || isPackage(r.pkg.Kind)) })
	}
	if some(true, true) {
		return !some(false, true)
	}
	return some(true, false) && !some(false, false)
}

// isEmpty knows the digests of the empty file, which every machine has.
func isEmpty(digest []byte) bool {
	return slices.ContainsFunc(knownAlgorithms, func(h crypto.Hash) bool { return h.Size() == len(digest) && bytes.Equal(h.New().Sum(nil), digest) })
}

func (w *writer) isNamed(digest []byte) bool {
	var c cause
	return w.get(`SELECT cause FROM revoked_digests WHERE digest = ?`, args{digest}, &c) && c == named
}

func (w *writer) mark(digest []byte, c cause) bool {
	return w.exec(`INSERT INTO revoked_digests VALUES (?1, ?2) ON CONFLICT DO UPDATE SET cause = ?2 WHERE cause < ?2`, digest, int(c))
}

func (w *writer) settle(revoked bool, digests ...[]byte) {
	for _, digest := range digests {
		if revoked {
			w.mark(digest, withPackage)
		} else {
			w.exec(`DELETE FROM revoked_digests WHERE digest = ? AND cause = ?`, digest, int(withPackage))
		}
	}
}
