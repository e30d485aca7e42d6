package treebuilder

import (
	"errors"
	"fmt"
	"math"
)

// Forest fills r registers with trees of depth r, r−1, … 1. The root of each
// stays in its register while the later ones use the registers after it. Once
// the forest is full or closed, leaves extend the last register as a chain.
//
// The fields are all of its state: to resume a forest, restore them.
//
// If a register fails, Add and Close return written as it was given and leave
// Leaves and Closed alone, but other registers may have changed already. The
// step must not be repeated on those registers.
type Forest struct {
	Registers Registers
	Leaves    uint64 // leaves added, those of the chain included
	Closed    bool   // Close was called
}

// Capacity returns how many leaves the trees of r registers hold, 2^(r+1)−2,
// or the largest uint64 if that is less.
func Capacity(r int) uint64 {
	switch {
	case r <= 0:
		return 0
	case r >= 64:
		return math.MaxUint64
	}
	return 2 * (1<<r - 1)
}

// Linear reports whether the next leaf goes to the chain and not to a tree.
func (f *Forest) Linear() bool {
	return f.Closed || f.Leaves >= Capacity(f.Registers.Len())
}

// Add adds a leaf, like the paper's TPM_Tree_Extend. It appends to written the
// leaf and then each node that it completes, or in the chain the leaf and the
// new value of the last register.
func (f *Forest) Add(written []Hash, leaf Hash) ([]Hash, error) {
	var sml []Hash
	var err error
	if f.Linear() {
		sml, err = chain(f.Registers, written, leaf)
	} else {
		sml, err = f.openTree().add(written, leaf)
	}
	if err != nil {
		return written, fmt.Errorf("add leaf %d to the forest: %w", f.Leaves, err)
	}
	f.Leaves++
	return sml, nil
}

// Close ends tree formation. If a tree is incomplete, Close finishes it with
// algorithm 2 and appends to written the nodes of its right edge, the root last.
func (f *Forest) Close(written []Hash) ([]Hash, error) {
	if !f.Linear() {
		if t := f.openTree(); t.n > 0 {
			sml, err := t.cleanUp(written)
			if err != nil {
				return written, fmt.Errorf("close the forest: %w", err)
			}
			written = sml
		}
	}
	f.Closed = true
	return written, nil
}

// openTree returns the tree that takes the next leaf. f must not be linear.
func (f *Forest) openTree() formation[Registers] {
	t := formation[Registers]{v: f.Registers, last: f.Registers.Len() - 1, n: f.Leaves}
	for depth := f.Registers.Len(); t.n>>depth != 0; depth-- {
		t.n -= 1 << depth
		t.top++
	}
	return t
}

// chain is the linear fallback.
func chain(v Registers, sml []Hash, leaf Hash) ([]Hash, error) {
	last := v.Len() - 1
	if last < 0 {
		return sml, errors.New("there are no registers")
	}
	if err := v.Extend(last, leaf); err != nil {
		return sml, fmt.Errorf("extend register %d: %w", last, err)
	}
	return append(sml, leaf, v.Value(last)), nil
}
