//go:build linux

package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"example.com/dendro/treebuilder"
)

const (
	studyDepth  = 16
	studyLeaves = 1 << studyDepth
	studyDraws  = 32
	// lambda is the paper's cost of a comparison, in hashes.
	lambda = 0.01
	// linearCost is the paper's 2^d(h+c), in hashes.
	linearCost = studyLeaves * (1 + lambda)
)

var faultShares = []float64{0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1}

// expectedHashes is the paper's E^inner(f), the expected number of bad inner
// nodes when a share f > 0 of the leaves is bad.
func expectedHashes(f float64) (sum float64) {
	choices := math.Log1p(-f) / math.Log1p(-1.0/studyLeaves)
	for nodes := 1.0; nodes < studyLeaves; nodes *= 2 {
		sum += nodes * (1 - math.Pow(1-1/nodes, choices))
	}
	return sum
}

// effort is the mean work of diagnostic validation for a number of faults.
type effort struct {
	faults              int
	hashes, comparisons float64
}

func (e effort) share() float64 { return float64(e.faults) / studyLeaves }

// predicted is the effort with the formula's hashes.
func predicted(faults int) effort {
	e := effort{faults: faults}
	e.hashes = expectedHashes(e.share())
	return e
}

// deviation is how far the hashes are from the formula, as a share of it.
func (e effort) deviation() float64 { return e.hashes/expectedHashes(e.share()) - 1 }

// paperCost is (E+1)(h+2c) over the linear cost.
func (e effort) paperCost() float64 { return (e.hashes + 1) * (1 + 2*lambda) / linearCost }

// countedCost is paperCost with the comparisons that were made. DiffOrdered
// makes more than two for each hash: it also compares a good node's children.
func (e effort) countedCost() float64 { return (e.hashes + lambda*e.comparisons) / linearCost }

// study is a reference tree and some random orders of its leaves. A draw of n
// faults spoils the first n leaves of an order, so effort grows with n.
type study struct {
	leaves         []treebuilder.Hash
	reference, log treebuilder.Nodes
	orders         [][]int
	measured       map[int]effort // by the number of faults
}

func newStudy(draws int) *study {
	s := &study{leaves: randomLeaves(studyLeaves), measured: map[int]effort{}}
	s.reference, _ = form(nil, s.leaves)
	random := rand.New(rand.NewPCG(1, 2))
	for range draws {
		s.orders = append(s.orders, random.Perm(studyLeaves))
	}
	return s
}

// withFaults forms s.log with faults at these places, and returns its leaves and root.
func (s *study) withFaults(places []int) (leaves []treebuilder.Hash, root treebuilder.Hash) {
	leaves = slices.Clone(s.leaves)
	for _, at := range places {
		leaves[at][0] ^= 1
	}
	s.log, root = form(s.log[:0], leaves)
	return leaves, root
}

// countedNodes counts reads. Each read of a reference is for one comparison.
type countedNodes struct {
	treebuilder.Nodes
	reads int
}

func (c *countedNodes) ReadNode(index uint64) (treebuilder.Hash, error) {
	c.reads++
	return c.Nodes.ReadNode(index)
}

func (s *study) measure(faults int) effort {
	if e, ok := s.measured[faults]; ok {
		return e
	}
	reference, hashes := &countedNodes{Nodes: s.reference}, 0
	for _, order := range s.orders {
		_, root := s.withFaults(order[:faults])
		found := must(treebuilder.DiffOrdered(reference, studyLeaves, s.log, studyLeaves, root))
		if len(found.Faults) != faults || len(found.Tampered) > 0 {
			check(fmt.Errorf("got %d faults and %d tampered subtrees, want %d and 0", len(found.Faults), len(found.Tampered), faults))
		}
		hashes += found.Hashes
	}
	draws := float64(len(s.orders))
	s.measured[faults] = effort{faults, float64(hashes) / draws, float64(reference.reads) / draws}
	return s.measured[faults]
}

// curve measures the whole number of faults that is nearest to each share.
func (s *study) curve(shares []float64) (curve []effort) {
	for _, share := range shares {
		curve = append(curve, s.measure(int(math.Round(share*studyLeaves))))
	}
	return curve
}

// firstShare returns the least share of faults, to a thousandth, for which
// the tree loses.
func firstShare(loses func(faults int) bool) float64 {
	const steps = 1000
	return float64(1+sort.Search(steps-1, func(i int) bool { return loses((i + 1) * studyLeaves / steps) })) / steps
}

// breakEven returns the share of faults from which the tree costs more.
func (s *study) breakEven(cost func(effort) float64) float64 {
	return firstShare(func(faults int) bool { return cost(s.measure(faults)) > 1 })
}

func percent(share float64) string { return fmt.Sprintf("%.3g%%", 100*share) }

func rounded(x float64) string { return grouped(int(math.Round(x))) }

// countRows gives the hashes beside the formula, and the break-even in the paper's model.
func (s *study) countRows(curve []effort, even float64) {
	worst := 0.0
	for i, share := range faultShares {
		e := curve[i]
		worst = max(worst, math.Abs(e.deviation()))
		if slices.Contains([]float64{0.0001, 0.001, 0.01, 0.1, 0.5, 0.85, 1}, share) {
			row(fmt.Sprintf("Diagnostic validation at depth %d, %s faults (%s)", studyDepth, percent(share), grouped(e.faults)),
				rounded(e.hashes)+" hashes", fmt.Sprintf("Formula: %s; linear: %s", rounded(predicted(e.faults).hashes), grouped(studyLeaves)))
		}
	}
	formula := firstShare(func(faults int) bool { return predicted(faults).paperCost() > 1 })
	row(fmt.Sprintf("… furthest from the formula, of %d shares with %d draws each", len(curve), len(s.orders)), fmt.Sprintf("%.2f%%", 100*worst), "")
	row("… cheaper than linear in the paper's cost model, up to", percent(even)+" faults", "Formula: "+percent(formula))
	row("… the same with every comparison counted", percent(s.breakEven(effort.countedCost))+" faults", "")
}

// timeRow finds the break-even by the clock, with both logs in memory.
func (s *study) timeRow() {
	race := func(faults int) []cost {
		leaves, root := s.withFaults(s.orders[0][:faults])
		_, quoted := chain(nil, leaves)
		tree := timed(func() { must(treebuilder.DiffOrdered(s.reference, studyLeaves, s.log, studyLeaves, root)) })
		return medians(7, tree, timed(func() {
			if found, register := s.validateLinear(leaves); len(found) != faults || register != quoted {
				check(fmt.Errorf("linear validation: got %d faults and %v, want %d and %v", len(found), register, faults, quoted))
			}
		}))
	}
	even := firstShare(func(faults int) bool { c := race(faults); return c[0].wall > c[1].wall })
	all := race(studyLeaves)
	row("… faster than linear by the clock, up to", fmt.Sprintf("%.0f%% faults; %.1f× the time at 100%%", 100*even, ratio(all[0].wall, all[1].wall)), "Linear: "+short(all[1].wall))
}

// validateLinear extends and compares every leaf.
func (s *study) validateLinear(leaves []treebuilder.Hash) (faults []int, register treebuilder.Hash) {
	for i, leaf := range leaves {
		if register = treebuilder.Extended(register, leaf); leaf != s.leaves[i] {
			faults = append(faults, i)
		}
	}
	return faults, register
}
