package validator

import (
	"bytes"
	"fmt"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// checkLogTree makes checks 6 and 7.
//
// Check 6 wants the measurements to give the last checkpoint's log root. Without
// it, an attacker could drop or change the measurement of a bad file.
//
// Check 7 wants each earlier checkpoint to be of the same log. Root cannot take a
// checkpoint out of a sealed register, but without this check it could follow
// that one with the checkpoint of a cleaner log.
//
// The function authentic says whether the last checkpoint vouches for a
// measurement, by its index in the evidence.
func checkLogTree(e *sml.Evidence, from treebuilder.LogTree, h history) (_ treebuilder.LogTree, authentic func(index int) bool, found findings) {
	tree, agreed, differences := formLogTree(e, from, h.checkpoints)
	switch last := h.forest.Checkpoint; {
	case tree.Size() == last.Size && tree.Root() == last.LogRoot:
		return tree, func(int) bool { return true }, differences
	case e.From == nil:
		authentic, found = narrow(e, last, agreed)
		return tree, authentic, found
	default:
		found.failAt(CheckLogTree, e.From.Measurements, last.Size, "the new measurements are not those that were quoted")
		return tree, func(int) bool { return false }, found
	}
}

// formLogTree adds the measurements to a tree. It also returns the size of the
// largest checkpoint that agrees with them, and the checkpoints and stored nodes
// that do not. Those are to blame only if the measurements prove authentic.
func formLogTree(e *sml.Evidence, tree treebuilder.LogTree, checkpoints []sml.Checkpoint) (_ treebuilder.LogTree, agreed uint64, found findings) {
	compareCheckpoints := func() {
		for ; len(checkpoints) > 0 && checkpoints[0].Size == tree.Size(); checkpoints = checkpoints[1:] {
			if c := checkpoints[0]; c.LogRoot == tree.Root() {
				agreed = c.Size
			} else {
				found.failAt(CheckCheckpoint, 0, c.Size, fmt.Sprintf("the checkpoint at %d measurements is of another log than the last one", c.Size))
			}
		}
	}
	compareCheckpoints()
	var written []sml.Hash
	var inNodes findings
	stored := e.Tree
	for _, m := range e.Measurements {
		written = tree.Add(written[:0], m.Leaf())
		for level, node := range written {
			if !bytes.HasPrefix(stored, node[:]) {
				inNodes.failAt(CheckLogTree, tree.Size()-1<<level, tree.Size(), "a stored node of the log tree was altered; the measurements under it are authentic")
			}
			stored = stored[min(len(node), len(stored)):]
		}
		compareCheckpoints()
	}
	if found.add(inNodes); len(stored) > 0 {
		found.fail(CheckLogTree, "the log tree has more nodes than its measurements give")
	}
	return tree, agreed, found
}

// startOf returns the position in the log of the evidence's first measurement.
func startOf(e *sml.Evidence) uint64 {
	if e.From == nil {
		return 0
	}
	return e.From.Measurements
}
