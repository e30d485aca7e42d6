package validator

import (
	"crypto/sha256"
	"fmt"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// storedNodes is the log tree as evidence carries it.
type storedNodes []byte

func (s storedNodes) ReadNode(index uint64) (sml.Hash, error) {
	if index >= uint64(len(s)/sha256.Size) {
		return sml.Hash{}, fmt.Errorf("there is no node %d", index)
	}
	return sml.Hash(s[index*sha256.Size:]), nil
}

// logTree is the tree over the measurements that the evidence gives.
type logTree struct {
	treebuilder.LogTree
	// authentic reports whether the last checkpoint vouches for a measurement,
	// by its index in the evidence.
	authentic func(index int) bool

	// sound is the size of the largest checkpoint that is of this log, and
	// foreign has those that are not.
	sound   uint64
	foreign []sml.Checkpoint
	// nodes counts the nodes that were formed, and wrongNodes has the leaves
	// under each one that the evidence gives otherwise.
	nodes      uint64
	wrongNodes []Range
}

// checkLogTree makes checks 6 and 7.
//
// Check 6 wants the measurements to give the last checkpoint's log root. Without
// it, an attacker could drop or change the measurement of a bad file.
//
// Check 7 wants each earlier checkpoint to be of the same log. Root cannot take a
// checkpoint out of a sealed register, but without this check it could follow
// that one with the checkpoint of a cleaner log.
func checkLogTree(e *sml.Evidence, from treebuilder.LogTree, h history) (t logTree, found findings) {
	t = formLogTree(e, from, h.checkpoints)
	if last := h.forest.Checkpoint; t.Size() != last.Size || t.Root() != last.LogRoot {
		if e.From == nil {
			t.authentic, found = narrow(e, last, t.sound)
		} else {
			t.authentic = func(int) bool { return false }
			found.failAt(CheckLogTree, e.From.Measurements, last.Size, "the new measurements are not those that were quoted")
		}
		return t, found
	}
	t.authentic = func(int) bool { return true }
	for _, c := range t.foreign {
		found.failAt(CheckCheckpoint, 0, c.Size, fmt.Sprintf("the checkpoint at %d measurements is of another log than the last one", c.Size))
	}
	for _, r := range t.wrongNodes {
		found.failAt(CheckLogTree, r.Start, r.End, "a stored node of the log tree was altered; the measurements under it are authentic")
	}
	if uint64(len(e.Tree)) > t.nodes*sha256.Size {
		found.fail(CheckLogTree, "the log tree has more nodes than its measurements give")
	}
	return t, found
}

// formLogTree adds the measurements to a tree. On its way it compares the tree
// with each checkpoint, and each new node with the one in the evidence.
func formLogTree(e *sml.Evidence, from treebuilder.LogTree, checkpoints []sml.Checkpoint) logTree {
	t := logTree{LogTree: from}
	passCheckpoints := func() {
		for ; len(checkpoints) > 0 && checkpoints[0].Size == t.Size(); checkpoints = checkpoints[1:] {
			if checkpoints[0].LogRoot == t.Root() {
				t.sound = t.Size()
			} else {
				t.foreign = append(t.foreign, checkpoints[0])
			}
		}
	}
	passCheckpoints()
	var written []sml.Hash
	for _, m := range e.Measurements {
		written = t.Add(written[:0], m.Leaf())
		for level, node := range written {
			if got, _ := storedNodes(e.Tree).ReadNode(t.nodes); got != node && len(t.wrongNodes) < maxTamper {
				t.wrongNodes = append(t.wrongNodes, Range{Start: t.Size() - 1<<level, End: t.Size()})
			}
			t.nodes++
		}
		passCheckpoints()
	}
	return t
}

// startOf returns the position in the log of the evidence's first measurement.
func startOf(e *sml.Evidence) uint64 {
	if e.From == nil {
		return 0
	}
	return e.From.Measurements
}
