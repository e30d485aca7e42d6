package page

import (
	"fmt"
	"math/bits"

	"example.com/dendro/internal/cli/report"
	"example.com/dendro/validator"
)

const (
	maxLogNodes = 400
	// A larger tree starts folded, as its words would fill many screens.
	maxUnfolded = 80
	levelHeight = 24 // pixels
)

// tree is shown twice: as a drawing, and as nested lists of words.
type tree struct {
	Title, About string
	Root         *node
	Nodes        []*node // children before their parent
	Legend       []meaning
	Height       int
	Unfolded     bool
}

// meaning is a line of a legend.
type meaning struct {
	Condition  validator.Condition
	Word, Text string
}

type node struct {
	Condition         validator.Condition
	Word, Label, Note string
	Hash              string
	Children          []*node
	// X is a percentage of the drawing's width, and Y is in pixels.
	X float64
	Y int
}

func trees(v *validator.Verdict) []tree {
	var all []tree
	log := logRoot(v)
	if v.Outline != nil {
		about := "The set of measured files, in a tree ordered by a hash of their digests. A node is named by its prefix, HEX/BITS."
		if log != nil {
			about += " It leaves out measurements that were tampered with: see the log tree below."
		}
		all = append(all, layOut(tree{
			Title: "Inventory",
			About: about,
			Root:  inventoryNode(v.Outline),
			Legend: []meaning{
				{validator.Good, "good", "It was read, and all in it passed."},
				{validator.Pruned, "pruned", "Its hash was known to be good, so it was not read."},
				{validator.Faulty, "faulty", "It is authentic, and has a fault or tamper in it."},
				{validator.Tampered, "tampered", "It does not match its hash, so nothing in it was judged."},
			},
		}))
	}
	if log != nil {
		all = append(all, layOut(tree{
			Title: "Log tree",
			About: "The measurements in order, counted from 0. This tree shows tamper only, not faults.",
			Root:  log,
			Legend: []meaning{
				{validator.Good, logClear, "None of the tamper listed above lies in it."},
				{validator.Faulty, logAbove, "A part of it was tampered with."},
				{validator.Tampered, "tampered", "The smallest part that the damage could be narrowed down to."},
			},
		}))
	}
	return all
}

func inventoryNode(o *validator.Outline) *node {
	n := &node{Condition: o.Condition, Word: string(o.Condition), Label: o.Prefix.String(), Hash: o.Hash.String()}
	switch {
	case o.Prefix.Bits == 0:
		n.Label = "root"
	case o.Prefix.Bits > 64:
		n.Label = fmt.Sprintf("%x…/%d", o.Prefix.Key[:4], o.Prefix.Bits)
	}
	switch {
	case o.Fault != nil:
		n.Label, n.Note = o.Fault.Name.String(), report.Reason(*o.Fault)
	case o.Faults > 0 && len(o.Children) == 0:
		n.Note = count(o.Faults, "fault") + ", not drawn"
	case o.Faults > 0:
		n.Note = count(o.Faults, "fault")
	}
	for _, child := range o.Children {
		n.Children = append(n.Children, inventoryNode(child))
	}
	return n
}

// The log tree has words of its own: a part without tamper may still hold faults.
const (
	logClear = "no tamper found"
	logAbove = "holds tamper"
)

// logRoot returns the paths to the tamper in the log, or nil if there is none.
func logRoot(v *validator.Verdict) *node {
	var damage []validator.Range
	size := v.Measurements
	for _, t := range v.Tamper {
		if t.Range != nil {
			r := validator.Range{Start: t.Range.Start, End: max(t.Range.End, t.Range.Start+1)}
			damage, size = append(damage, r), max(size, r.End)
		}
	}
	if damage == nil {
		return nil
	}
	type part struct {
		*node
		validator.Range
	}
	root := new(node)
	// Breadth first, so that a tree that is cut off is cut evenly.
	queue := []part{{root, validator.Range{End: size}}}
	for i := 0; i < len(queue); i++ {
		p := queue[i]
		p.Label = rangeText(p.Range)
		touched, covered := false, false
		for _, r := range damage {
			touched = touched || r.Start < p.End && p.Start < r.End
			covered = covered || r.Start <= p.Start && p.End <= r.End
		}
		switch {
		case covered:
			p.Condition, p.Word = validator.Tampered, "tampered"
		case !touched:
			p.Condition, p.Word = validator.Good, logClear
		case len(queue) >= maxLogNodes:
			p.Condition, p.Word, p.Note = validator.Faulty, logAbove, "not drawn"
		default:
			p.Condition, p.Word, p.Children = validator.Faulty, logAbove, []*node{{}, {}}
			mid := p.Start + 1<<(bits.Len64(p.End-p.Start-1)-1)
			queue = append(queue, part{p.Children[0], validator.Range{Start: p.Start, End: mid}}, part{p.Children[1], validator.Range{Start: mid, End: p.End}})
		}
	}
	return root
}

// layOut spaces the ends of the tree evenly, and centres each node over its children.
func layOut(t tree) tree {
	ends := 0.0
	var visit func(n *node, y int)
	visit = func(n *node, y int) {
		n.Y, t.Height = y, max(t.Height, y+levelHeight/2)
		for _, child := range n.Children {
			visit(child, y+levelHeight)
			n.X += child.X / float64(len(n.Children))
		}
		if len(n.Children) == 0 {
			n.X = ends + 0.5
			ends++
		}
		t.Nodes = append(t.Nodes, n)
	}
	visit(t.Root, levelHeight/2)
	for _, n := range t.Nodes {
		n.X *= 100 / ends
	}
	t.Unfolded = len(t.Nodes) <= maxUnfolded
	return t
}
