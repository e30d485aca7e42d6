package validator

import (
	"fmt"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// logForming forms the log tree from the measurements as they arrive, for checks 6 and 7.
type logForming struct {
	from, tree treebuilder.LogTree
	// checkpoints are those that the tree has not reached yet.
	checkpoints []sml.Checkpoint
	// agreed is the size of the largest checkpoint that agrees with the measurements, and
	// differing has those that do not. They are to blame only if the measurements prove authentic.
	agreed    uint64
	differing findings
	// stored is nil if the evidence's own nodes are not to be compared.
	stored *bulk.Nodes

	leaves  bulk.LeafHasher
	written []sml.Hash
}

func newLogForming(from treebuilder.LogTree, h history, stored *bulk.Nodes) *logForming {
	f := &logForming{from: from, tree: from, checkpoints: h.checkpoints, stored: stored}
	f.compareCheckpoints()
	return f
}

func (f *logForming) read(b *bulk.Block) {
	for leaves := f.leaves.Of(b); len(leaves) > 0; f.compareCheckpoints() {
		n := uint64(len(leaves))
		if len(f.checkpoints) > 0 && f.checkpoints[0].Size > f.tree.Size() {
			n = min(n, f.checkpoints[0].Size-f.tree.Size())
		}
		f.written, leaves = f.tree.AddMany(f.written[:0], leaves[:n]), leaves[n:]
		if f.stored != nil {
			f.stored.Compare(f.written)
		}
	}
}

func (f *logForming) compareCheckpoints() {
	for ; len(f.checkpoints) > 0 && f.checkpoints[0].Size == f.tree.Size(); f.checkpoints = f.checkpoints[1:] {
		if c := f.checkpoints[0]; c.LogRoot == f.tree.Root() {
			f.agreed = c.Size
		} else {
			f.differing.failAt(CheckCheckpoint, 0, c.Size, fmt.Sprintf("the checkpoint at %d measurements is of another log than the last one", c.Size))
		}
	}
}

// vouched says which of the evidence's measurements the last checkpoint vouches for.
type vouched struct {
	all bool
	// some, if it is set, tells them by their index in the evidence.
	some func(index int) bool
	// unplaced says that the evidence with its tree, in memory, would show where the tamper is.
	unplaced bool
}

// checkLogTree makes checks 6 and 7, once f has read all the measurements.
//
// Check 6 wants the measurements to give the last checkpoint's log root. Without
// it, an attacker could drop or change the measurement of a bad file.
//
// Check 7 wants each earlier checkpoint to be of the same log. Root cannot take a
// checkpoint out of a sealed register, but without this check it could follow
// that one with the checkpoint of a cleaner log.
func checkLogTree(s *bulk.Stream, f *logForming, last sml.Checkpoint) (v vouched, found findings, err error) {
	sameNodes := true
	if f.stored != nil {
		if sameNodes, err = f.stored.Same(); err != nil {
			return v, found, err
		}
	}
	v.all = f.tree.Size() == last.Size && f.tree.Root() == last.LogRoot
	switch whole := s.Held(); {
	case v.all && sameNodes:
		found = f.differing
	case v.all && whole != nil:
		found = f.differing
		found.add(placeAlteredNodes(whole, f.from))
	case v.all:
		found, v.unplaced = f.differing, true
		found.failAt(CheckLogTree, f.from.Size(), last.Size, alteredNode)
	case s.Head.From != nil:
		found.failAt(CheckLogTree, s.Head.From.Measurements, last.Size, "the new measurements are not those that were quoted")
	case whole != nil:
		v.some, found = narrow(whole, last, f.agreed)
	default:
		v.unplaced = true
		found.failAt(CheckLogTree, 0, last.Size, notQuoted)
	}
	return v, found, nil
}

// startOf returns the position in the log of the evidence's first measurement.
func startOf(e *sml.Evidence) uint64 {
	if e.From == nil {
		return 0
	}
	return e.From.Measurements
}
