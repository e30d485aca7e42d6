package treebuilder

// Difference is how one inventory differs from an older one.
type Difference struct {
	Added   []int // leaf numbers in the new inventory, in key order
	Missing []int // leaf numbers in the old inventory, in key order
	// Hashes counts the inner nodes that differed, a node in both tries once.
	// A subtree that only one trie has is listed without comparing hashes.
	Hashes int
}

// Diff compares two inventories. It is the paper's diagnostic validation: it
// does not open subtrees whose hashes agree, so the work grows with the number
// of differences and only logarithmically with the number of keys.
func Diff(old, new Trie) (Difference, error) {
	var d Difference
	before, after := diffSide{old, &d.Missing}, diffSide{new, &d.Added}
	a, hasOld := topEdge(old)
	b, hasNew := topEdge(new)
	var err error
	switch {
	case hasOld && hasNew:
		err = d.compare(before, a, after, b)
	case hasOld:
		err = before.list(a)
	case hasNew:
		err = after.list(b)
	}
	if err != nil {
		return Difference{}, err
	}
	return d, nil
}

// diffSide is one of the two tries, and the list of the leaves that only it has.
type diffSide struct {
	trie Trie
	only *[]int
}

func (s diffSide) list(e edge) error {
	return walk(s.trie, e, func(leaf int, _ Key) error {
		*s.only = append(*s.only, leaf)
		return nil
	})
}

// compare compares subtree a of one side with subtree b of the other.
func (d *Difference) compare(sideA diffSide, a edge, sideB diffSide, b edge) error {
	if a.hash == b.hash {
		return nil
	}
	x, err := a.open(sideA.trie)
	if err != nil {
		return err
	}
	y, err := b.open(sideB.trie)
	if err != nil {
		return err
	}
	if x.node.Prefix.Bits > y.node.Prefix.Bits { // Let x have the shorter prefix.
		sideA, x, sideB, y = sideB, y, sideA, x
	}
	if x.node.Leaf() || !x.node.Prefix.Contains(y.node.Prefix) { // No key is in both.
		if err := sideA.list(x.edge); err != nil {
			return err
		}
		return sideB.list(y.edge)
	}

	d.Hashes++
	for side := range 2 {
		switch {
		case !x.node.above(y.node.Prefix): // The same fork.
			err = d.compare(sideA, x.child(side), sideB, y.child(side))
		case side == y.node.Prefix.Key.Bit(x.node.Prefix.Bits): // All of y belongs here.
			err = d.compare(sideA, x.child(side), sideB, y.edge)
		default:
			err = sideA.list(x.child(side))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
