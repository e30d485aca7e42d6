package bulk

import (
	"slices"

	"example.com/dendro/sml"
)

// LeafHasher has the memory for hashing one block at a time. The zero value is ready for use.
type LeafHasher struct {
	hasher sml.Hasher
	leaves []sml.Hash
}

// Of returns a block's leaves in the log tree, which are valid until the next call.
func (h *LeafHasher) Of(b *Block) []sml.Hash {
	h.leaves = slices.Grow(h.leaves[:0], len(b.Measurements))[:len(b.Measurements)]
	for i, m := range b.Measurements {
		h.hasher.Leaf(&h.leaves[i], m)
	}
	h.hasher.Flush()
	return h.leaves
}
