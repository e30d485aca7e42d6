package validator

import (
	"crypto/sha256"
	"slices"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
)

// Catalog holds what publishers shipped, in the file that `dendro catalog add`
// makes. It is safe for concurrent use, also while other processes change the
// file: each verdict sees the catalog as it was when that verdict began. Whoever
// can write the file can have any file pass.
type Catalog struct{ store *store.Store }

// OpenCatalog opens a catalog to judge by. It never creates or changes one.
func OpenCatalog(path string) (*Catalog, error) {
	s, err := store.Open(path)
	if err != nil {
		return nil, err
	}
	return &Catalog{s}, nil
}

// Close ends the use of the catalog.
func (c *Catalog) Close() error { return c.store.Close() }

// snapshot returns the rules for one verdict, in which the catalog stands still.
// A snapshot is its own snapshot. Unless it fails, the caller calls done.
func (r *Rules) snapshot() (_ *Rules, done func(), err error) {
	if r == nil || r.wanted.Catalog == nil || r.view != nil {
		return r, func() {}, nil
	}
	still := *r
	if still.view, err = r.wanted.Catalog.store.View(); err != nil {
		return nil, nil, err
	}
	return &still, func() { _ = still.view.Close() }, nil // It was only read.
}

// exactTerms is the fingerprint of a snapshot, with all that its catalog holds.
// Even an addition can take a pass away, by making a name known or a file outdated.
func (r *Rules) exactTerms() sml.Hash {
	if r.view == nil {
		return r.fingerprint
	}
	chain := r.view.Generation().Chain
	return sha256.Sum256(slices.Concat(r.fingerprint[:], chain[:]))
}
