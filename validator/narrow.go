package validator

import (
	"math/bits"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// narrowing finds where a log differs from its quoted root. From the root
// down, a pair of nodes that hashes to an authentic parent is authentic too,
// whether the pair comes from the stored tree or from the measurements.
type narrowing struct {
	sources [2]treebuilder.NodeReader
	// leaves are the authentic leaves, in order.
	leaves []placedLeaf
	// dark are the subtrees under which no leaf could be authenticated.
	dark []Range
}

type placedLeaf struct {
	at   uint64
	hash sml.Hash
}

func (n *narrowing) descend(lo, hi uint64, want sml.Hash) {
	if hi-lo == 1 {
		n.leaves = append(n.leaves, placedLeaf{lo, want})
		return
	}
	mid := lo + 1<<(bits.Len64(hi-lo-1)-1)
	for choice := range 4 {
		left, leftErr := treebuilder.SubtreeHash(n.sources[choice&1], lo, mid)
		right, rightErr := treebuilder.SubtreeHash(n.sources[choice>>1], mid, hi)
		if leftErr == nil && rightErr == nil && treebuilder.NodeHash(left, right) == want {
			n.descend(lo, mid, left)
			n.descend(mid, hi, right)
			return
		}
	}
	n.dark = append(n.dark, Range{Start: lo, End: hi})
}

// narrow reports how the measurements differ from those that were quoted, of
// which the first sound are known to be right. It returns a test for the rest
// that are authentic.
func (a *audit) narrow(sound uint64) func(index int) bool {
	last := a.forest.Checkpoint
	given := make([]sml.Hash, len(a.evidence.Measurements))
	var tree treebuilder.LogTree
	var formed treebuilder.Nodes
	for i, m := range a.evidence.Measurements {
		given[i] = m.Leaf()
		formed = tree.Add(formed, given[i])
	}
	n := narrowing{sources: [2]treebuilder.NodeReader{storedNodes(a.evidence.Tree), formed}}
	if last.Size > 0 {
		n.descend(0, last.Size, last.LogRoot)
	}
	before := len(a.Tamper)
	for _, r := range n.dark {
		if r.End > sound {
			a.tamperAt(CheckLogTree, max(r.Start, sound), r.End, "this subtree does not hash to its quoted value, so none of its measurements is judged")
		}
	}
	a.align(n, given)
	if len(a.Tamper) == before {
		a.tamperAt(CheckLogTree, 0, last.Size, "the measurements are not those that were quoted")
	}
	authentic := make(map[sml.Hash]bool, len(n.leaves))
	for _, leaf := range n.leaves {
		authentic[leaf.hash] = true
	}
	return func(i int) bool { return uint64(i) < sound || authentic[given[i]] }
}

// align matches the given leaves with the authentic ones by hash, so that one
// record that is dropped or added does not put the blame on all after it.
func (a *audit) align(n narrowing, given []sml.Hash) {
	// surplus counts how many more times a leaf is given than it was quoted.
	surplus := make(map[sml.Hash]int, len(given))
	for _, hash := range given {
		surplus[hash]++
	}
	for _, leaf := range n.leaves {
		surplus[leaf.hash]--
	}
	report := func(at uint64, detail string) {
		if k := len(a.Tamper) - 1; k >= 0 && a.Tamper[k].Detail == detail && a.Tamper[k].Range.End >= at {
			a.Tamper[k].Range.End = at + 1
		} else {
			a.tamperAt(CheckLogTree, at, at+1, detail)
		}
	}
	var at uint64
	for _, leaf := range n.leaves {
		// What stands in a dark subtree has been reported with it.
		for ; at < leaf.at && len(given) > 0 && surplus[given[0]] > 0; at++ {
			given = given[1:]
		}
		at = leaf.at + 1
		foreign := func() bool { return len(given) > 0 && given[0] != leaf.hash && surplus[given[0]] > 0 }
		for ; foreign() && surplus[leaf.hash] >= 0; given = given[1:] {
			surplus[given[0]]--
			report(leaf.at, "a measurement was added before this one")
		}
		switch {
		case len(given) > 0 && given[0] == leaf.hash:
		case foreign():
			surplus[given[0]]--
			surplus[leaf.hash]++
			report(leaf.at, "the measurement was altered")
		case len(given) == 0 || surplus[leaf.hash] < 0:
			surplus[leaf.hash]++
			report(leaf.at, "the measurement was dropped")
			continue
		default:
			report(leaf.at, "the measurements are out of order")
		}
		given = given[1:]
	}
	if size := a.forest.Checkpoint.Size; uint64(len(given)) > size-at {
		a.tamperAt(CheckLogTree, size, at+uint64(len(given)), "measurements were added after the last one that was quoted")
	}
}
