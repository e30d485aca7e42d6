package validator

import (
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Condition is what became of a part of the inventory.
type Condition string

// The conditions.
const (
	// Good: it was read, and all in it passed.
	Good Condition = "good"
	// Pruned: its hash was known to be good, so it was not read. The paper's case (a).
	Pruned Condition = "pruned"
	// Faulty: it is authentic, and has a fault or tamper below it. The paper's case (b).
	Faulty Condition = "faulty"
	// Tampered: it does not match its hash, so nothing in it was judged. The paper's case (c).
	Tampered Condition = "tampered"
)

// Outline is the inventory as it was judged, cut down to a few hundred nodes.
type Outline struct {
	Prefix    treebuilder.Prefix
	Hash      sml.Hash
	Condition Condition
	// Faults counts those at or below this node. Fault is set in a faulty leaf.
	Faults int
	Fault  *Fault
	// Children is empty in a leaf, and where the outline is cut off.
	Children []*Outline
}
