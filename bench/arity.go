//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"example.com/dendro/treebuilder"
)

// benchArity counts what trees of a higher arity gain and lose; see docs/explanation/paper.md.
func benchArity(*lab) {
	leaves := randomLeaves(studyLeaves)
	for _, b := range []int{2, 4, 16, 256} {
		row(fmt.Sprintf("Arity %d: leaves before the chain, with 2 and 3 registers", b), grouped(filled(b, 2))+" and "+grouped(filled(b, 3)), "")
		good := formWide(b, leaves)
		row(fmt.Sprintf("… values stored for %s leaves, in %d registers", grouped(studyLeaves), good.depth), grouped(len(good.sml)), "Linear: "+grouped(studyLeaves))
		for _, faults := range []int{1, studyLeaves / 100} {
			row(fmt.Sprintf("… hashes to find faults in %d of them", faults), grouped(good.diagnose(formWide(b, spoilt(leaves, faults))).hashes), "Linear: "+grouped(studyLeaves))
		}
		row("… leaves in doubt if a fault's stored value is swapped for the good one", grouped(good.diagnose(good.hiding(spoilt(leaves, 1))).doubted), "Linear: "+grouped(studyLeaves))
	}
}

// filled adds leaves to a forest until it turns into a chain, and returns their number.
func filled(b, registers int) int {
	f := treebuilder.WideForest{Registers: make(treebuilder.Software, registers), Arity: uint64(b)}
	for written := []treebuilder.Hash{}; !f.Linear(); {
		written = must(f.Add(written[:0], treebuilder.Hash{}))
	}
	return int(f.Leaves)
}

func spoilt(leaves []treebuilder.Hash, faults int) []treebuilder.Hash {
	leaves = slices.Clone(leaves)
	for _, at := range rand.New(rand.NewPCG(1, 2)).Perm(len(leaves))[:faults] {
		leaves[at][0] ^= 1
	}
	return leaves
}

// wideTree is the SML of a full tree.
type wideTree struct {
	b, depth int
	leaves   []treebuilder.Hash
	sml      []treebuilder.Hash
}

// formWide wants a power of b as the number of leaves.
func formWide(b int, leaves []treebuilder.Hash) wideTree {
	t := wideTree{b: b, leaves: leaves}
	for n := len(leaves); n > 1; n /= b {
		t.depth++
	}
	f := treebuilder.WideForest{Registers: make(treebuilder.Software, t.depth), Arity: uint64(b)}
	for _, leaf := range leaves {
		t.sml = must(f.Add(t.sml, leaf))
	}
	return t
}

// hiding returns the tree of leaves, with t's leaves written over them in the SML.
func (t wideTree) hiding(leaves []treebuilder.Hash) wideTree {
	forged := formWide(t.b, leaves)
	for i, leaf := range leaves {
		if leaf != t.leaves[i] {
			forged.sml[slices.Index(forged.sml, leaf)] = t.leaves[i]
		}
	}
	return forged
}

type diagnosis struct{ hashes, faults, doubted int }

// diagnose is the paper's diagnostic validation of another tree, whose root is quoted.
func (t wideTree) diagnose(other wideTree) (d diagnosis) {
	var descend func(good, got []treebuilder.Hash, leaves int)
	descend = func(good, got []treebuilder.Hash, leaves int) {
		root, size := len(got)-1, (len(got)-1)/t.b
		if got[root] == good[root] {
			return
		} else if leaves == 1 {
			d.faults++
			return
		}
		node := got[size-1]
		for end := 2 * size; end <= root; end += size {
			node = treebuilder.NodeHash(node, got[end-1])
			d.hashes++
		}
		if node != got[root] {
			d.doubted += leaves
			return
		}
		for at := 0; at < root; at += size {
			descend(good[at:at+size], got[at:at+size], leaves/t.b)
		}
	}
	descend(t.sml, other.sml, len(t.leaves))
	return d
}
