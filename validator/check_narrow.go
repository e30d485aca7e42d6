package validator

import (
	"bytes"
	"crypto/sha256"
	"math/bits"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

const (
	notQuoted   = "the measurements are not those that were quoted"
	alteredNode = "a stored node of the log tree was altered; the measurements under it are authentic"
)

// placeAlteredNodes runs only if authentic measurements, added to a tree, do not give the stored nodes.
func placeAlteredNodes(e *sml.Evidence, tree treebuilder.LogTree) (found findings) {
	var written []sml.Hash
	stored := e.Tree
	for _, m := range e.Measurements {
		written = tree.Add(written[:0], m.Leaf())
		for level, node := range written {
			if !bytes.HasPrefix(stored, node[:]) {
				found.failAt(CheckLogTree, tree.Size()-1<<level, tree.Size(), alteredNode)
			}
			stored = stored[min(len(node), len(stored)):]
		}
	}
	if len(stored) > 0 {
		found.fail(CheckLogTree, "the log tree has more nodes than its measurements give")
	}
	return found
}

// narrowing finds where a log differs from its quoted root. From the root
// down, a pair of nodes that hashes to an authentic parent is authentic too,
// whether the pair comes from the stored tree or from the measurements.
type narrowing struct {
	sources [2]treebuilder.Nodes
	// leaves are the authentic leaves, in order.
	leaves []placedLeaf
	// unknown are the subtrees under which no leaf could be authenticated.
	unknown []Range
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
	for choice := range 4 { // Each child may come from either source.
		left, leftErr := treebuilder.SubtreeHash(n.sources[choice&1], lo, mid)
		right, rightErr := treebuilder.SubtreeHash(n.sources[choice>>1], mid, hi)
		if leftErr == nil && rightErr == nil && treebuilder.NodeHash(left, right) == want {
			n.descend(lo, mid, left)
			n.descend(mid, hi, right)
			return
		}
	}
	n.unknown = append(n.unknown, Range{Start: lo, End: hi})
}

// narrow runs only after check 6 has failed, and reports where the measurements
// differ from those that were quoted. Those up to agreed match an earlier
// checkpoint. It returns a test for the measurements that can still be judged.
func narrow(e *sml.Evidence, last sml.Checkpoint, agreed uint64) (authentic func(index int) bool, found findings) {
	given := make([]sml.Hash, len(e.Measurements))
	var tree treebuilder.LogTree
	var formed treebuilder.Nodes
	for i, m := range e.Measurements {
		given[i] = m.Leaf()
		formed = tree.Add(formed, given[i])
	}
	var stored treebuilder.Nodes
	for rest := e.Tree; len(rest) >= sha256.Size; rest = rest[sha256.Size:] {
		stored = append(stored, sml.Hash(rest))
	}
	n := narrowing{sources: [2]treebuilder.Nodes{stored, formed}}
	if last.Size > 0 {
		n.descend(0, last.Size, last.LogRoot)
	}
	for _, r := range n.unknown {
		if r.End > agreed {
			found.failAt(CheckLogTree, max(r.Start, agreed), r.End, "this subtree does not hash to its quoted value, so none of its measurements is judged")
		}
	}
	found.add(align(n.leaves, given, last.Size))
	if !found.failed() {
		found.failAt(CheckLogTree, 0, last.Size, notQuoted)
	}
	quoted := make(map[sml.Hash]bool, len(n.leaves))
	for _, leaf := range n.leaves {
		quoted[leaf.hash] = true
	}
	return func(i int) bool { return uint64(i) < agreed || quoted[given[i]] }, found
}

// align matches the given leaves with the authentic ones by hash, so that one
// record that is dropped or added does not put the blame on all after it.
func align(quoted []placedLeaf, given []sml.Hash, size uint64) (found findings) {
	// surplus counts how many more times a leaf is given than it was quoted.
	surplus := make(map[sml.Hash]int, len(given))
	for _, hash := range given {
		surplus[hash]++
	}
	for _, leaf := range quoted {
		surplus[leaf.hash]--
	}
	report := func(at uint64, detail string) {
		if k := len(found.tamper) - 1; k >= 0 && found.tamper[k].Detail == detail && found.tamper[k].Range.End >= at {
			found.tamper[k].Range.End = at + 1
		} else {
			found.failAt(CheckLogTree, at, at+1, detail)
		}
	}
	var at uint64
	for _, leaf := range quoted {
		// What stands in an unknown subtree has been reported with it.
		for ; at < leaf.at && len(given) > 0 && surplus[given[0]] > 0; at++ {
			given = given[1:]
		}
		at = leaf.at + 1
		unquoted := func() bool { return len(given) > 0 && given[0] != leaf.hash && surplus[given[0]] > 0 }
		for ; unquoted() && surplus[leaf.hash] >= 0; given = given[1:] {
			surplus[given[0]]--
			report(leaf.at, "a measurement was added before this one")
		}
		switch {
		case len(given) > 0 && given[0] == leaf.hash:
		case unquoted():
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
	if uint64(len(given)) > size-at {
		found.failAt(CheckLogTree, size, at+uint64(len(given)), "measurements were added after the last one that was quoted")
	}
	return found
}
