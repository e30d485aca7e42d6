package treebuilder

import (
	"fmt"
	"math"
	"math/bits"
)

// WideForest is a [Forest] whose nodes have Arity children. The same registers
// then hold more leaves, but the children of a node are a chain: if they do not
// give their parent, nothing tells which of them was altered.
//
// With an Arity of 2 it writes what a Forest does. No format of dendro's, and no
// proof or comparison in this package, reads a tree of a higher arity. A root does
// not show its tree's arity, so a validator must know that beforehand.
//
// It is resumed, and fails, as a Forest does.
type WideForest struct {
	Registers Registers
	Arity     uint64 // at least 2
	Leaves    uint64 // leaves added, those of the chain included
	Closed    bool   // Close was called
}

// Capacity returns how many leaves the trees hold, which is b + b² + … + bʳ for
// r registers and an arity of b, or the largest uint64 if that is less.
func (f *WideForest) Capacity() (leaves uint64) {
	for range f.Registers.Len() {
		over, product := bits.Mul64(leaves+1, f.Arity)
		if over != 0 || leaves == math.MaxUint64 {
			return math.MaxUint64
		}
		leaves = product
	}
	return leaves
}

// Linear reports whether the next leaf goes to the chain and not to a tree.
func (f *WideForest) Linear() bool { return f.Closed || f.Leaves >= f.Capacity() }

// Add is [Forest.Add]. A node is written once it has all of its children.
func (f *WideForest) Add(written []Hash, leaf Hash) ([]Hash, error) {
	sml, err := written, f.checkArity()
	if err == nil && f.Linear() {
		sml, err = chain(f.Registers, written, leaf)
	} else if err == nil {
		sml, err = f.openTree().add(written, leaf)
	}
	if err != nil {
		return written, fmt.Errorf("add leaf %d to the forest: %w", f.Leaves, err)
	}
	f.Leaves++
	return sml, nil
}

// Close is [Forest.Close].
func (f *WideForest) Close(written []Hash) ([]Hash, error) {
	sml, err := written, f.checkArity()
	if err == nil && !f.Linear() {
		sml, err = f.openTree().cleanUp(written)
	}
	if err != nil {
		return written, fmt.Errorf("close the forest: %w", err)
	}
	f.Closed = true
	return sml, nil
}

func (f *WideForest) checkArity() error {
	if f.Arity < 2 {
		return fmt.Errorf("the arity is %d, want at least 2", f.Arity)
	}
	return nil
}

// openTree returns the tree that takes the next leaf. f must not be linear.
func (f *WideForest) openTree() wideFormation {
	t := wideFormation{v: f.Registers, b: f.Arity, last: f.Registers.Len() - 1, n: f.Leaves}
	for {
		size := uint64(1)
		for range t.last - t.top + 1 {
			if size > t.n/t.b {
				return t // The tree has more than n leaves.
			}
			size *= t.b
		}
		t.n -= size
		t.top++
	}
}

// wideFormation is formation with n in base b. Digit k of n is the number of
// children that the node in register k has.
type wideFormation struct {
	v         Registers
	top, last int
	b, n      uint64
}

// adopt gives x to the node in register k, which has so many children already.
func (t wideFormation) adopt(k int, children uint64, x Hash) (err error) {
	if children == 0 {
		err = t.v.Load(k, x)
	} else {
		err = t.v.Extend(k, x)
	}
	if err != nil {
		return fmt.Errorf("register %d: %w", k, err)
	}
	return nil
}

// add is algorithm 1. The paper tests only for the last child, which would make
// a middle child overwrite the register.
func (t wideFormation) add(sml []Hash, m Hash) ([]Hash, error) {
	sml = append(sml, m)
	for k, n := t.last, t.n; k >= t.top; k, n = k-1, n/t.b {
		if err := t.adopt(k, n%t.b, m); err != nil || n%t.b < t.b-1 {
			return sml, err
		}
		m = t.v.Value(k)
		sml = append(sml, m)
	}
	return sml, nil
}

// cleanUp is algorithm 2. It leaves an empty tree alone.
func (t wideFormation) cleanUp(sml []Hash) ([]Hash, error) {
	begun := false
	for k, n := t.last, t.n; k >= t.top; k, n = k-1, n/t.b {
		if begun {
			if err := t.adopt(k, n%t.b, t.v.Value(k+1)); err != nil {
				return sml, err
			}
		}
		if begun = begun || n%t.b != 0; begun {
			sml = append(sml, t.v.Value(k))
		}
	}
	return sml, nil
}
