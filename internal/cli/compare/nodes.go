package compare

import (
	"crypto/sha256"
	"sort"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// runLength is how many measurements have their nodes in memory at a time.
const runLength = 1 << 10

// formedNodes is the log tree over the start of an input. It keeps only the tree as
// it stood before each run of measurements, and forms a run's nodes when one is read.
type formedNodes struct {
	in     *load.Input
	size   int
	before []treebuilder.LogTree
	// nodes are those of one run, from the index first on.
	nodes  []sml.Hash
	first  uint64
	leaves [runLength]sml.Hash
	hasher sml.Hasher
}

// formTree returns the tree over an input's first size measurements.
func formTree(in *load.Input, size int) logTree {
	f := &formedNodes{in: in, size: size}
	var tree treebuilder.LogTree
	for tree.Size() < uint64(size) {
		f.before = append(f.before, tree)
		tree = f.form(tree)
	}
	return logTree{nodes: f, size: tree.Size(), root: tree.Root()}
}

// form adds the next run to a tree.
func (f *formedNodes) form(tree treebuilder.LogTree) treebuilder.LogTree {
	start := int(tree.Size())
	leaves := f.leaves[:min(runLength, f.size-start)]
	for i := range leaves {
		f.hasher.Leaf(&leaves[i], f.in.At(start+i))
	}
	f.hasher.Flush()
	f.first, f.nodes = treebuilder.NodeCount(uint64(start)), tree.AddMany(f.nodes[:0], leaves)
	return tree
}

// ReadNode reads a node past the end as storedNodes does.
func (f *formedNodes) ReadNode(index uint64) (sml.Hash, error) {
	if index >= treebuilder.NodeCount(uint64(f.size)) {
		return sml.Hash{}, nil
	} else if index < f.first || index >= f.first+uint64(len(f.nodes)) {
		next := sort.Search(len(f.before), func(run int) bool { return treebuilder.NodeCount(f.before[run].Size()) > index })
		f.form(f.before[next-1])
	}
	return f.nodes[index-f.first], nil
}

// storedNodes is the log tree as evidence carries it. A node that was cut off
// reads as zeros, and so counts as altered.
type storedNodes []byte

func (s storedNodes) ReadNode(index uint64) (sml.Hash, error) {
	if index >= uint64(len(s)/sha256.Size) {
		return sml.Hash{}, nil
	}
	return sml.Hash(s[index*sha256.Size:]), nil
}
