package treebuilder

import (
	"fmt"
	"math/bits"
)

// formation is one tree under construction in registers top to last, which the
// paper calls V₁ to V_d. Register k holds a left subtree that waits for its
// right sibling exactly when digit k of n is 1.
//
// R is a type parameter so that a slice of software registers is not boxed on
// the heap for every leaf.
type formation[R Registers] struct {
	v         R
	top, last int
	n         uint64 // leaves so far, below 2^d
}

// right reports whether ⟨n⟩ₖ is 1: the path to leaf n takes the right edge
// below the node in register k.
func (t formation[R]) right(k int) bool { return t.n>>(t.last-k)&1 == 1 }

// add is one round of algorithm 1. It appends to sml the measurement m and then
// each node that m completes.
//
// The paper's loop reads digit k before it tests that there is one; here the
// test comes first.
func (t formation[R]) add(sml []Hash, m Hash) ([]Hash, error) {
	sml = append(sml, m)
	k, x := t.last, m
	for ; k >= t.top && t.right(k); k-- { // While coming from the right,
		if err := t.v.Extend(k, x); err != nil { // Vₖ ← Vₖ◇Vₖ₊₁
			return sml, fmt.Errorf("extend register %d: %w", k, err)
		}
		x = t.v.Value(k)
		sml = append(sml, x) // Vₖ → SML
	}
	if k < t.top {
		return sml, nil // The tree is full.
	}
	if err := t.v.Load(k, x); err != nil { // Vₖ ← Vₖ₊₁
		return sml, fmt.Errorf("load register %d: %w", k, err)
	}
	return sml, nil
}

// cleanUp is algorithm 2. It merges the open subtrees of a tree that is neither
// empty nor full into register top, and appends the nodes of the right edge.
//
// The paper's listing leaves out the first step, which its figure of the node
// order has: the deepest register with an open subtree is written as it is.
func (t formation[R]) cleanUp(sml []Hash) ([]Hash, error) {
	deepest := t.last - bits.TrailingZeros64(t.n)
	sml = append(sml, t.v.Value(deepest))
	for k := deepest - 1; k >= t.top; k-- {
		if t.right(k) {
			if err := t.v.Extend(k, t.v.Value(k+1)); err != nil { // Vₖ ← Vₖ◇Vₖ₊₁
				return sml, fmt.Errorf("extend register %d: %w", k, err)
			}
		} else if err := t.v.Load(k, t.v.Value(k+1)); err != nil { // Vₖ ← Vₖ₊₁
			return sml, fmt.Errorf("load register %d: %w", k, err)
		}
		sml = append(sml, t.v.Value(k)) // Vₖ → SML
	}
	return sml, nil
}
