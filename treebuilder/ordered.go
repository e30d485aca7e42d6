package treebuilder

import "math/bits"

// Range is the leaves of a log from Start up to, but not including, End.
type Range struct {
	Start uint64 `json:"start"`
	End   uint64 `json:"end"`
}

// Cases counts the nodes that diagnostic validation met, by the paper's cases.
// A node is good if the reference has the same value in its place.
type Cases struct {
	// A: a good node, with good children if it has any. The descent ends.
	A int `json:"a"`
	// B: a bad node with a bad child. One hash confirms the children.
	B int `json:"b"`
	// C: a good node with a bad child, or a bad node with good children.
	// Neither can be, so this is tamper, found without a hash.
	C int `json:"c"`
	// D: a node without a right child. RFC 9162 gives it its left child's
	// value and does not store it, so the paper's test of it cannot fail.
	D int `json:"d"`
}

// OrderedDifference is how a log differs from a reference log, place by place.
type OrderedDifference struct {
	// Faults are the places where an authentic leaf is not the reference's.
	Faults []uint64
	// Tampered are the smallest subtrees to which altered nodes could be
	// narrowed. Nothing in them is reported as a fault.
	Tampered []Range
	// Added are the places that only the log has, and Missing those that only
	// the reference has. At least one of them is empty.
	Added, Missing Range
	// Hashes counts the parents that were recalculated from their children,
	// which is the paper's measure of cost. It leaves out forming the nodes on
	// the right edge of an incomplete tree, which are not stored.
	Hashes int
	Cases  Cases
}

// DiffOrdered is the paper's diagnostic validation. It descends a log's stored
// tree from root, which the caller has reason to trust, and does not open a
// subtree that the reference has in the same place. The reference is taken on
// trust. Each list in the result is in the order of the log.
func DiffOrdered(reference NodeReader, referenceSize uint64, log NodeReader, size uint64, root Hash) (OrderedDifference, error) {
	v := diagnosis{reference: reference, referenceSize: referenceSize, log: log}
	switch {
	case size > referenceSize:
		v.Added = Range{referenceSize, size}
	case size < referenceSize:
		v.Missing = Range{size, referenceSize}
	}
	if size == 0 {
		if root != EmptyRoot() {
			v.Tampered = []Range{{}}
		}
		return v.OrderedDifference, nil
	}
	top, err := v.judge(Range{0, size}, root)
	if err == nil {
		err = v.visit(top, bits.Len64(size-1))
	}
	if err != nil {
		return OrderedDifference{}, err
	}
	return v.OrderedDifference, nil
}

type diagnosis struct {
	OrderedDifference
	reference, log NodeReader
	referenceSize  uint64
}

// judged is a node of the log, marked g or b as in the paper.
type judged struct {
	Range
	hash Hash
	good bool
}

// judge marks a node. One that reaches past the reference's end is bad.
func (v *diagnosis) judge(s Range, hash Hash) (judged, error) {
	if s.End > v.referenceSize {
		return judged{s, hash, false}, nil
	}
	want, err := SubtreeHash(v.reference, s.Start, s.End)
	return judged{s, hash, hash == want}, err
}

func (v *diagnosis) children(parent Range) (children [2]judged, err error) {
	mid := split(parent.Start, parent.End)
	for side, s := range [2]Range{{parent.Start, mid}, {mid, parent.End}} {
		hash, err := SubtreeHash(v.log, s.Start, s.End)
		if err == nil {
			children[side], err = v.judge(s, hash)
		}
		if err != nil {
			return children, err
		}
	}
	return children, nil
}

// visit classifies an authentic node, which the paper's full tree has at level.
func (v *diagnosis) visit(n judged, level int) error {
	if n.Start >= v.referenceSize {
		return nil
	}
	height := bits.Len64(n.End - n.Start - 1)
	if !n.good {
		v.Cases.D += level - height
	}
	if height == 0 {
		if n.good {
			v.Cases.A++
		} else {
			v.Faults = append(v.Faults, n.Start)
		}
		return nil
	}
	children, err := v.children(n.Range)
	if err != nil {
		return err
	}
	left, right := children[0], children[1]
	switch bothGood := left.good && right.good; {
	case n.good && bothGood:
		v.Cases.A++
		return nil
	case n.good: // The true children are the reference's, so the bad ones were altered.
		v.Cases.C++
		for _, child := range children {
			if !child.good {
				v.Tampered = append(v.Tampered, child.Range)
			}
		}
		return nil
	case bothGood:
		v.Cases.C++
		v.Tampered = append(v.Tampered, n.Range)
		return nil
	}

	v.Cases.B++
	v.Hashes++
	if NodeHash(left.hash, right.hash) != n.hash {
		v.Tampered = append(v.Tampered, n.Range)
		return nil
	}
	if err := v.visit(left, height-1); err != nil {
		return err
	}
	return v.visit(right, height-1)
}
