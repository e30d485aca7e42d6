package treebuilder

import (
	"fmt"
	"math/bits"
)

// NodeCount returns how many nodes [LogTree.Add] writes for size leaves: a
// complete subtree of n leaves has 2n−1, and each bit of size is one subtree.
// size must not exceed 2^63.
//
// Deprecated: Only dendro itself needs this.
func NodeCount(size uint64) uint64 { return 2*size - uint64(bits.OnesCount64(size)) }

// NodeIndex returns the position in post-order of the nth node, from 0, at a
// level. Leaves are level 0. A node comes level places after its last leaf.
//
// Deprecated: Only dendro itself needs this.
func NodeIndex(level int, n uint64) uint64 {
	lastLeaf := (n+1)<<level - 1
	return NodeCount(lastLeaf) + uint64(level)
}

// NodeReader reads the nodes that [LogTree.Add] wrote, by their position.
type NodeReader interface {
	ReadNode(index uint64) (Hash, error)
}

// Nodes is a [NodeReader] in memory.
type Nodes []Hash

// ReadNode returns the node at index, or an error if there is none.
func (s Nodes) ReadNode(index uint64) (Hash, error) {
	if index >= uint64(len(s)) {
		return Hash{}, fmt.Errorf("node %d is past the %d that are stored", index, len(s))
	}
	return s[index], nil
}

// SubtreeHash returns the root over leaves lo to hi−1, MTH(D[lo:hi]) in RFC
// 9162. The range must be a node of the tree of size hi: lo is a multiple of a
// power of two that is at least hi−lo. So 0 to size gives the root at that size,
// which for size 0 is [EmptyRoot].
func SubtreeHash(r NodeReader, lo, hi uint64) (Hash, error) {
	if lo == 0 && hi == 0 {
		return EmptyRoot(), nil
	}
	if lo >= hi || hi > 1<<63 || bits.TrailingZeros64(lo) < bits.Len64(hi-lo-1) {
		return Hash{}, fmt.Errorf("leaves [%d, %d) are not a subtree", lo, hi)
	}
	if n := hi - lo; n&(n-1) == 0 {
		level := bits.TrailingZeros64(n)
		h, err := r.ReadNode(NodeIndex(level, lo>>level))
		if err != nil {
			return Hash{}, fmt.Errorf("read the node over leaves [%d, %d): %w", lo, hi, err)
		}
		return h, nil
	}
	mid := split(lo, hi)
	left, err := SubtreeHash(r, lo, mid)
	if err != nil {
		return Hash{}, err
	}
	right, err := SubtreeHash(r, mid, hi)
	if err != nil {
		return Hash{}, err
	}
	return NodeHash(left, right), nil
}

// split returns where the right child begins in a node over two or more leaves.
// The left child is the largest complete subtree that leaves it something.
func split(lo, hi uint64) uint64 { return lo + 1<<(bits.Len64(hi-lo-1)-1) }
