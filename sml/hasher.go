package sml

import (
	"crypto/sha256"

	"example.com/dendro/internal/accel/lanes"
	"example.com/dendro/treebuilder"
)

// Hasher computes leaves and keys many at a time, which on most amd64
// processors is several times faster than [Measurement.Leaf] and [Item.Key].
// Results are in place only after Flush, but inputs may be reused at once.
//
// The zero value is ready for use, by one goroutine at a time.
//
// Deprecated: Only dendro itself needs this.
type Hasher struct{ queue lanes.Queue }

// Leaf sets *leaf to m.Leaf().
func (h *Hasher) Leaf(leaf *Hash, m Measurement) {
	message := h.queue.Add((*[sha256.Size]byte)(leaf), 1+len(m))
	message[0] = 0 // RFC 9162's mark of a leaf
	copy(message[1:], m)
}

// Key sets *key to it.Key().
func (h *Hasher) Key(key *treebuilder.Key, it *Item) {
	room := h.queue.Add((*[sha256.Size]byte)(key[:]), 3+len(it.Algorithm)+len(it.Digest))
	appendDigestPart(room[:0], it.Algorithm, it.Digest)
	room = h.queue.Add((*[sha256.Size]byte)(key[sha256.Size:]), 3+len(it.Digest)+len(it.Name))
	it.appendNamePart(room[:0])
}

// Flush completes the results.
func (h *Hasher) Flush() { h.queue.Flush() }
