package validator

import (
	"crypto/sha256"
	"fmt"

	"example.com/dendro/sml"
)

// storedNodes is the log tree as evidence carries it.
type storedNodes []byte

func (s storedNodes) ReadNode(index uint64) (sml.Hash, error) {
	if index >= uint64(len(s)/sha256.Size) {
		return sml.Hash{}, fmt.Errorf("there is no node %d", index)
	}
	return sml.Hash(s[index*sha256.Size:]), nil
}

// checkLogTree forms the log tree again and holds it against every checkpoint.
// It returns a test for the measurements that the last checkpoint vouches for.
func (a *audit) checkLogTree(checkpoints []sml.Checkpoint) (authentic func(index int) bool) {
	stored := storedNodes(a.evidence.Tree)
	var (
		strays     []sml.Checkpoint // checkpoints that are not of this log
		wrongNodes []Range
		sound      uint64 // the size of the largest checkpoint that is
		index      uint64
		written    []sml.Hash
	)
	passCheckpoints := func() {
		for ; len(checkpoints) > 0 && checkpoints[0].Size == a.tree.Size(); checkpoints = checkpoints[1:] {
			if checkpoints[0].LogRoot == a.tree.Root() {
				sound = a.tree.Size()
			} else {
				strays = append(strays, checkpoints[0])
			}
		}
	}
	passCheckpoints()
	for _, m := range a.evidence.Measurements {
		written = a.tree.Add(written[:0], m.Leaf())
		for level, node := range written {
			if got, _ := stored.ReadNode(index); got != node && len(wrongNodes) < maxTamper {
				wrongNodes = append(wrongNodes, Range{Start: a.tree.Size() - 1<<level, End: a.tree.Size()})
			}
			index++
		}
		passCheckpoints()
	}

	if last := a.forest.Checkpoint; a.tree.Size() != last.Size || a.tree.Root() != last.LogRoot {
		if a.evidence.From != nil {
			a.tamperAt(CheckLogTree, a.start(), last.Size, "the new measurements are not those that were quoted")
			return func(int) bool { return false }
		}
		return a.narrow(sound)
	}
	for _, c := range strays {
		a.tamperAt(CheckCheckpoint, 0, c.Size, fmt.Sprintf("the checkpoint at %d measurements is of another log than the last one", c.Size))
	}
	for _, r := range wrongNodes {
		a.tamperAt(CheckLogTree, r.Start, r.End, "a stored node of the log tree was altered; the measurements under it are authentic")
	}
	if uint64(len(stored)) > index*sha256.Size {
		a.tamper(CheckLogTree, "the log tree has more nodes than its measurements give")
	}
	return func(int) bool { return true }
}
