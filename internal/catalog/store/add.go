package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"example.com/dendro/internal/catalog"
)

// Local is the source of packages, images and folders that the operator named.
const Local int64 = 0

// Add puts a package into the catalog, whole or not at all. Adding it again changes
// nothing, except that an image or a folder becomes the latest of its name again.
func (s *Store) Add(source int64, p *catalog.Package) error {
	listing, err := s.algorithms.listingSum(p)
	if err != nil {
		return fmt.Errorf("package %q: %w", p.Name, err)
	}
	return s.write(func(w *writer) {
		var id int64
		var newer string
		held := w.get(`SELECT id, newer FROM packages WHERE name = ? AND version = ? AND arch = ? AND kind = ? AND sum = ?`,
			args{p.Name, p.Version, p.Arch, string(p.Kind), p.Sum[:]}, &id, &newer)
		if !held {
			id = w.insertPackage(p)
		}
		changed := w.addOrigin(id, source)
		if newer != "" && !isPackage(p.Kind) {
			changed = w.exec(`UPDATE packages SET added = ? WHERE id = ?`, w.latest().Number, id)
		}
		if changed {
			w.exec(linkOffers+` AND p.id = ?`, id)
			w.markReplaced(p.Name)
			w.advance("add", string(p.Kind), p.Name, p.Version, p.Arch, string(listing), w.describeOrigins(p.Name))
		}
	})
}

// listingSum checks a package, and hashes all that will be kept of its files.
func (a algorithms) listingSum(p *catalog.Package) ([]byte, error) {
	if p.Name == "" {
		return nil, errors.New("it has no name")
	}
	h := sha256.New()
	var b []byte
	for _, f := range p.Files {
		if !strings.HasPrefix(f.Name, "/") && !f.Script {
			return nil, fmt.Errorf("the name %q is not absolute", f.Name)
		}
		fits := len(f.Digests) == len(a)
		b = strconv.AppendBool(append(binary.AppendUvarint(b[:0], uint64(len(f.Name))), f.Name...), f.Script)
		for i, digest := range f.Digests {
			fits = fits && len(digest) == a[i].Size()
			b = append(b, digest...)
		}
		if !fits {
			return nil, fmt.Errorf("%q does not have digests of %v", f.Name, a)
		}
		h.Write(fmt.Appendf(b, "%x", f.Boot))
	}
	return h.Sum(nil), nil
}

func (w *writer) insertPackage(p *catalog.Package) (id int64) {
	var first int64
	var revoked bool
	w.get(`SELECT (SELECT coalesce(max(id), 0) + 1 FROM packages), (SELECT coalesce(max(id), 0) + 1 FROM files),
		EXISTS (SELECT 1 FROM revoked_packages WHERE name = ? AND version = ?)`, args{p.Name, plainVersion(p.Version)}, &id, &first, &revoked)
	w.exec(`INSERT INTO packages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, '', ?)`,
		id, p.Name, p.Version, p.Arch, string(p.Kind), p.Sum[:], first, len(p.Files), w.latest().Number, revoked)

	files := w.batch("files", 6)
	folders := map[string]int64{}
	var byDigest, byName []int64
	for i, f := range p.Files {
		folder, base := path.Split(f.Name)
		if folders[folder] == 0 {
			folders[folder] = w.folderID(folder)
		}
		files.add(first+int64(i), id, folders[folder], base, bytes.Join(f.Digests, nil), f.Script)
		for _, digest := range f.Digests {
			byDigest = append(byDigest, int64(digestKey(digest))<<32|int64(i))
		}
		if !f.Script {
			byName = append(byName, int64(nameKey(Normal(f.Name)))<<32|int64(i))
		}
		for _, digest := range f.Boot {
			w.exec(`INSERT OR IGNORE INTO boot VALUES (?, ?)`, digest, first+int64(i))
		}
	}
	files.flush()
	w.index("by_digest", first, byDigest)
	w.index("by_name", first, byName)
	w.reviewAdded(id, p, revoked)
	return id
}

func (w *writer) folderID(name string) (id int64) {
	if !w.get(`SELECT id FROM folders WHERE name = ?`, args{name}, &id) {
		w.exec(`INSERT INTO folders (name) VALUES (?)`, name)
		w.get(`SELECT last_insert_rowid()`, nil, &id)
	}
	return id
}

// index inserts entries that have a key in their upper half, and a file's distance
// from first in the lower. In order, they touch each page once.
func (w *writer) index(table string, first int64, entries []int64) {
	slices.Sort(entries)
	b := w.batch(table, 2)
	for _, entry := range slices.Compact(entries) {
		b.add(entry>>32, first+entry&(1<<32-1))
	}
	b.flush()
}

// batch inserts many rows with one statement, since each call of the driver costs
// more than a row does.
type batch struct {
	*conn
	one, many string
	width     int
	values    args
}

const batchRows = 16

func (c *conn) batch(table string, width int) *batch {
	tuple := "(?" + strings.Repeat(",?", width-1) + ")"
	one := "INSERT OR IGNORE INTO " + table + " VALUES " + tuple
	return &batch{conn: c, one: one, many: one + strings.Repeat(","+tuple, batchRows-1), width: width}
}

func (b *batch) add(values ...any) {
	if b.values = append(b.values, values...); len(b.values) == batchRows*b.width {
		b.exec(b.many, b.values...)
		b.values = b.values[:0]
	}
}

func (b *batch) flush() {
	for values := range slices.Chunk(b.values, b.width) {
		b.exec(b.one, values...)
	}
}

// addOrigin notes who vouched for a package at this time, and reports whether that is news.
func (w *writer) addOrigin(id, source int64) bool {
	var signer, identity string
	var date int64
	if source != Local && !w.get(`SELECT signer, identity, date FROM sources WHERE id = ? AND config IS NOT ?`,
		args{source, []byte(removedConfig)}, &signer, &identity, &date) {
		w.fail(fmt.Errorf("the catalog has no source %d, or it was removed meanwhile", source))
	}
	return w.exec(`INSERT OR IGNORE INTO origins VALUES (?, ?, ?, ?, ?)`, id, source, signer, identity, date)
}
