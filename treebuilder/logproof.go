package treebuilder

import (
	"fmt"
	"slices"
)

// descend walks from the root of a tree of the given size towards a leaf, until
// stop accepts a node. It returns that node and the siblings that it passed,
// lowest first. Both kinds of proof are the hashes of such siblings.
func descend(leaf, size uint64, stop func(Range) bool) (Range, []Range) {
	at := Range{0, size}
	var siblings []Range
	for !stop(at) {
		if mid := split(at.Start, at.End); leaf < mid {
			siblings = append(siblings, Range{mid, at.End})
			at.End = mid
		} else {
			siblings = append(siblings, Range{at.Start, mid})
			at.Start = mid
		}
	}
	slices.Reverse(siblings)
	return at, siblings
}

// inclusionPath returns the nodes of an inclusion proof.
func inclusionPath(index, size uint64) ([]Range, error) {
	if index >= size {
		return nil, fmt.Errorf("leaf %d is not in a log of size %d", index, size)
	}
	_, siblings := descend(index, size, func(s Range) bool { return s.End-s.Start == 1 })
	return siblings, nil
}

// consistencyPath returns the nodes of a consistency proof: the largest node
// that ends where the old tree ends, then the siblings above it. If that node
// is the old root the verifier has it already, and it is left out.
func consistencyPath(old, size uint64) ([]Range, error) {
	if old > size {
		return nil, fmt.Errorf("a log cannot shrink from size %d to %d", old, size)
	}
	if old == 0 {
		return nil, nil
	}
	shared, siblings := descend(old-1, size, func(s Range) bool { return s.End == old })
	if shared.Start == 0 {
		return siblings, nil
	}
	return slices.Insert(siblings, 0, shared), nil
}

func readPath(r NodeReader, path []Range) ([]Hash, error) {
	proof := make([]Hash, len(path))
	for i, s := range path {
		var err error
		if proof[i], err = SubtreeHash(r, s.Start, s.End); err != nil {
			return nil, err
		}
	}
	return proof, nil
}

// ProveInclusion returns the RFC 9162 proof that leaf index is in the tree of
// the given size.
func ProveInclusion(r NodeReader, index, size uint64) ([]Hash, error) {
	path, err := inclusionPath(index, size)
	if err != nil {
		return nil, err
	}
	return readPath(r, path)
}

// VerifyInclusion returns nil if proof shows leaf at index in the tree with
// this size and root. A root does not fix its size: the caller must have both
// from the same trusted source.
func VerifyInclusion(index, size uint64, leaf Hash, proof []Hash, root Hash) error {
	path, err := inclusionPath(index, size)
	if err != nil {
		return err
	}
	if len(proof) != len(path) {
		return fmt.Errorf("inclusion proof has %d hashes, want %d for leaf %d of %d", len(proof), len(path), index, size)
	}
	got := leaf
	for i, sibling := range path {
		if sibling.Start > index {
			got = NodeHash(got, proof[i])
		} else {
			got = NodeHash(proof[i], got)
		}
	}
	if got != root {
		return fmt.Errorf("inclusion proof for leaf %d of %d gives root %s, want %s", index, size, got, root)
	}
	return nil
}

// ProveConsistency returns the RFC 9162 proof that the tree of size old is a
// prefix of the tree of the given size. It is empty if old is 0 or size.
func ProveConsistency(r NodeReader, old, size uint64) ([]Hash, error) {
	path, err := consistencyPath(old, size)
	if err != nil {
		return nil, err
	}
	return readPath(r, path)
}

// VerifyConsistency returns nil if proof shows that the tree of size old with
// oldRoot is a prefix of the tree with this size and root. The root of a tree
// of size 0 must be [EmptyRoot].
func VerifyConsistency(old, size uint64, proof []Hash, oldRoot, root Hash) error {
	path, err := consistencyPath(old, size)
	if err != nil {
		return err
	}
	if len(proof) != len(path) {
		return fmt.Errorf("consistency proof has %d hashes, want %d from size %d to %d", len(proof), len(path), old, size)
	}
	gotOld, got := oldRoot, oldRoot
	if old == 0 {
		gotOld = EmptyRoot()
		if size > 0 {
			got = root // Every tree extends the empty one.
		}
	}
	for i, node := range path {
		switch {
		case node.End == old: // The last node that both trees have.
			gotOld, got = proof[i], proof[i]
		case node.End < old: // To its left, in both trees.
			gotOld, got = NodeHash(proof[i], gotOld), NodeHash(proof[i], got)
		default: // To its right, only in the new tree.
			got = NodeHash(got, proof[i])
		}
	}
	if gotOld != oldRoot {
		return fmt.Errorf("consistency proof gives root %s at size %d, want %s", gotOld, old, oldRoot)
	}
	if got != root {
		return fmt.Errorf("consistency proof gives root %s at size %d, want %s", got, size, root)
	}
	return nil
}
