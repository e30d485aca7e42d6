package store

import (
	"crypto/sha256"
	"fmt"
	"slices"
)

// revokedSet is all revoked digests, in order. SQLite has no checksums, and a lost
// revocation would be a false pass, so the catalog keeps a sum of the set.
type revokedSet struct {
	digests []string
	sum     sum
}

func (s *revokedSet) has(digest []byte) bool {
	_, found := slices.BinarySearch(s.digests, string(digest))
	return found
}

func (c *conn) readRevoked() *revokedSet {
	set := &revokedSet{digests: column[string](c, `SELECT digest FROM revoked_digests ORDER BY digest`)}
	if len(set.digests) > 0 {
		h := sha256.New()
		for _, digest := range set.digests {
			h.Write(append([]byte{byte(len(digest))}, digest...))
		}
		h.Sum(set.sum[:0])
	}
	return set
}

func (c *conn) storedRevokedSum() (stored sum) {
	c.get(`SELECT revoked_sum FROM settings`, nil, &stored)
	return stored
}

func (c *conn) checkRevoked() *revokedSet {
	set := c.readRevoked()
	if set.sum != c.storedRevokedSum() {
		c.fail(fmt.Errorf("%w (its revocations do not match their checksum)", errDamaged))
	}
	return set
}

// loadRevoked reads the set only when it has changed.
func (s *Store) loadRevoked(c *conn) *revokedSet {
	set := s.revoked.Load()
	if set == nil || set.sum != c.storedRevokedSum() {
		if set = c.checkRevoked(); c.err == nil {
			s.revoked.Store(set)
		}
	}
	return set
}

// IsRevoked reports whether a digest of a file or of the boot is revoked, under
// whatever algorithm. It reads only memory.
func (v *View) IsRevoked(digest []byte) bool { return v.revoked.has(digest) }

// RevokedSum identifies the set of revoked digests. It is zero for the empty set.
func (v *View) RevokedSum() [32]byte { return v.revoked.sum }

// Revoked lists all revoked digests, in order.
func (v *View) Revoked() []Digest {
	all := make([]Digest, len(v.revoked.digests))
	for i, digest := range v.revoked.digests {
		all[i] = Digest{knownAlgorithms.ofSize(len(digest)), []byte(digest)}
	}
	return all
}
