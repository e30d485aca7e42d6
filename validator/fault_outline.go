package validator

import (
	"maps"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Condition is what became of a part of the inventory.
//
// Deprecated: Only dendro itself needs this.
type Condition string

// The conditions.
//
// Deprecated: Only dendro itself needs this.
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
//
// Deprecated: Only dendro itself needs this.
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

const (
	// outlineNodes bounds an outline, and outlineDepth is how far it opens what is good.
	outlineNodes = 600
	outlineDepth = 3
)

// outline draws what a finished descent found, level by level. It returns nil
// if the descent was not asked to keep what it pruned.
func (d *descent) outline(faults map[treebuilder.Key]Fault, tamper []Tamper) *Outline {
	type place struct {
		*Outline
		ref    treebuilder.Ref
		depth  int
		faults []treebuilder.Key
	}
	root := place{Outline: &Outline{}, faults: slices.Collect(maps.Keys(faults))}
	if root.ref, root.Hash = d.trie.Top(); d.pruned == nil || root.Hash == treebuilder.EmptyRoot() {
		return nil
	}
	for queue, i := []place{root}, 0; i < len(queue); i++ {
		p := queue[i]
		tampered := slices.ContainsFunc(tamper, func(t Tamper) bool { return t.Prefix != nil && p.Prefix.Contains(*t.Prefix) })
		node, children, err := d.trie.Open(p.ref)
		if err == nil {
			p.Prefix = node.Prefix
		}
		switch p.Faults = len(p.faults); {
		case d.pruned[p.Hash]:
			p.Condition = Pruned
			continue
		case err != nil || tampered && node.Leaf():
			p.Condition = Tampered
			continue
		case tampered || p.Faults > 0:
			p.Condition = Faulty
		default:
			p.Condition = Good
		}
		if fault, ok := faults[node.Prefix.Key]; ok && node.Leaf() {
			p.Fault = &fault
		}
		if node.Leaf() || len(queue) >= outlineNodes || p.Condition == Good && p.depth >= outlineDepth {
			continue
		}
		for side, ref := range children {
			child := place{Outline: &Outline{Prefix: node.Prefix.Child(side), Hash: node.Children[side]}, ref: ref, depth: p.depth + 1}
			for _, key := range p.faults {
				if child.Prefix.Contains(wholeKey(key)) {
					child.faults = append(child.faults, key)
				}
			}
			p.Children, queue = append(p.Children, child.Outline), append(queue, child)
		}
	}
	return root.Outline
}
