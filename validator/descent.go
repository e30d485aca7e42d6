package validator

import (
	"errors"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// errUnread is what a trie's Open says of a node that it has only the hash of.
var errUnread = errors.New("the node has not been read")

// descent is the paper's diagnostic validation: it goes down an authentic
// inventory, and turns back at every subtree that is known to be good.
type descent struct {
	rules *Rules
	trie  treebuilder.Trie
	// reference is nil if it is not to prune.
	reference treebuilder.Trie
	// leaf reports whether a leaf may be skipped from now on.
	leaf func(e edge, key treebuilder.Key) (bool, error)
	// unread, if set, is told of each node that the trie cannot open.
	unread func(e edge)

	hashes int
	// pruned, if not nil, gathers where the descent turned back.
	pruned map[sml.Hash]bool
	// passed holds the nodes that were opened and may be skipped from now on.
	passed []sml.Hash
}

// edge leads to a node of the machine's inventory.
type edge struct {
	ref   treebuilder.Ref
	hash  sml.Hash
	under treebuilder.Prefix
	// twin is a node of the reference with all of its keys under that prefix, if any.
	twin *twin
}

type twin struct {
	hash     sml.Hash
	node     treebuilder.Node
	children [2]treebuilder.Ref
}

func newDescent(rules *Rules, trie treebuilder.Trie) *descent {
	d := &descent{rules: rules, trie: trie}
	if r := rules.wanted.Reference; r != nil {
		d.reference = r
	}
	return d
}

// run descends from the root.
func (d *descent) run() (err error) {
	var e edge
	if e.ref, e.hash = d.trie.Top(); e.hash == treebuilder.EmptyRoot() {
		return nil
	}
	if d.reference != nil {
		if ref, hash := d.reference.Top(); hash != treebuilder.EmptyRoot() {
			if e.twin, err = d.openTwin(ref, hash); err != nil {
				return err
			}
		}
	}
	_, err = d.descend(e)
	return err
}

func (d *descent) descend(e edge) (passed bool, err error) {
	if known, err := d.knows(&e, e.under); known || err != nil {
		return known, err
	}
	if known, err := d.rules.wanted.KnownGood.has(d.rules.fingerprint, e.hash); known || err != nil {
		return d.prune(e), err
	}
	node, children, err := d.trie.Open(e.ref)
	if errors.Is(err, errUnread) {
		if d.unread != nil {
			d.unread(e)
		}
		return false, nil
	} else if err != nil {
		return false, err
	}
	// The node's own prefix may be longer, and lead to a deeper twin.
	if known, err := d.knows(&e, node.Prefix); known || err != nil {
		return known, err
	}
	if node.Leaf() {
		passed, err = d.leaf(e, node.Prefix.Key)
	} else {
		d.hashes++
		passed = true
		for side := 0; side < 2 && err == nil; side++ {
			var ok bool
			ok, err = d.descend(edge{children[side], node.Children[side], node.Prefix.Child(side), e.twin})
			passed = passed && ok
		}
	}
	if passed && d.rules.wanted.KnownGood != nil {
		d.passed = append(d.passed, e.hash)
	}
	return passed, err
}

// knows moves e's twin down to the keys under p, and reports whether the node
// is the same as that, or is endorsed.
func (d *descent) knows(e *edge, p treebuilder.Prefix) (known bool, err error) {
	for e.twin != nil && !p.Contains(e.twin.node.Prefix) {
		at := e.twin.node
		if !at.Prefix.Contains(p) {
			e.twin = nil
			break
		}
		side := p.Key.Bit(at.Prefix.Bits)
		if at.Children[side] == e.hash {
			return d.prune(*e), nil
		}
		if e.twin, err = d.openTwin(e.twin.children[side], at.Children[side]); err != nil {
			return false, err
		}
	}
	return (e.twin != nil && e.twin.hash == e.hash || d.rules.subtrees[e.hash]) && d.prune(*e), nil
}

func (d *descent) openTwin(ref treebuilder.Ref, hash sml.Hash) (*twin, error) {
	node, children, err := d.reference.Open(ref)
	return &twin{hash, node, children}, err
}

func (d *descent) prune(e edge) bool {
	if d.pruned != nil {
		d.pruned[e.hash] = true
	}
	return true
}

// finish runs the descent, keeps what it learnt, and puts its figures into v.
func (d *descent) finish(v *Verdict, outline bool) error {
	if outline {
		d.pruned = map[sml.Hash]bool{}
	}
	if err := d.run(); err != nil {
		return err
	}
	v.Hashes = d.hashes
	return d.rules.wanted.KnownGood.add(d.rules.fingerprint, d.passed)
}
