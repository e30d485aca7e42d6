package validator

import (
	"errors"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/reference"
)

// errUnread is what a trie's Open says of a node that it has only the hash of.
var errUnread = errors.New("the node has not been read")

// descent is the paper's diagnostic validation: it goes down an authentic
// inventory, and turns back at every subtree that is known to be good. A subtree's
// hash covers the digest and the name of each item in it, so all of them pass by
// their content.
type descent struct {
	rules *Rules
	trie  treebuilder.Trie
	// reference, endorsed and store are what it prunes by. Each may be nil.
	reference *reference.Reference
	endorsed  map[sml.Hash]bool
	store     *KnownGood
	// terms is what the store keeps these rules' subtrees under.
	terms sml.Hash
	// endorsedParts are subtrees that make up an endorsed one on this machine.
	endorsedParts map[sml.Hash]bool
	// leaf reports whether a leaf may be skipped from now on.
	leaf func(e edge, key treebuilder.Key) (bool, error)
	// unread, if set, is told of each node that the trie cannot open.
	unread func(e edge)

	hashes int
	// pruned, if not nil, gathers where the descent turned back, for an outline.
	pruned map[sml.Hash]bool
	// passed holds the nodes that were opened and may be skipped from now on.
	passed []sml.Hash
	found  findings
}

// edge leads to a node of the machine's inventory.
type edge struct {
	ref   treebuilder.Ref
	hash  sml.Hash
	under treebuilder.Prefix
	// counterpart is a node of the reference with all of its keys under that prefix, if any.
	counterpart *referenceNode
}

type referenceNode struct {
	hash     sml.Hash
	node     treebuilder.Node
	children [2]treebuilder.Ref
}

func newDescent(rules *Rules, trie treebuilder.Trie, outline bool) *descent {
	d := &descent{rules: rules, trie: trie, reference: rules.wanted.Reference, endorsed: rules.subtrees, endorsedParts: map[sml.Hash]bool{}}
	d.store, d.terms = rules.wanted.KnownGood, rules.exactTerms()
	if outline {
		d.pruned = map[sml.Hash]bool{}
	}
	return d
}

// search runs the descent, and keeps what it learnt. A store that cannot be
// written costs only time, so it is no reason to throw a verdict away.
func (d *descent) search() error {
	if err := d.run(); err != nil {
		return err
	}
	if err := d.store.add(d.terms, d.passed); err != nil {
		d.found.limit("The known-good store was not brought up to date: %v.", sml.Text(err.Error()))
	}
	return nil
}

// run descends from the root.
func (d *descent) run() (err error) {
	var e edge
	if e.ref, e.hash = d.trie.Top(); e.hash == treebuilder.EmptyRoot() {
		return nil
	}
	if d.reference != nil && d.reference.Len() > 0 {
		if e.counterpart, err = d.openReference(d.reference.Top()); err != nil {
			return err
		}
	}
	_, err = d.descend(e)
	return err
}

// descend judges all under a node. It reports whether the node would pass on any
// machine under these rules, and so may go into the known-good store.
func (d *descent) descend(e edge) (skippable bool, err error) {
	skippableIfPruned := !d.rules.looksInside()
	if known, err := d.isListed(&e, e.under); known || err != nil {
		return skippableIfPruned, err
	} else if d.endorsedParts[e.hash] {
		d.prune(e)
		return false, nil // It passed only together with the other parts.
	}
	if d.store != nil {
		if known, err := d.store.has(d.terms, e.hash); known || err != nil {
			return d.prune(e), err
		}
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
	// The node's own prefix may be longer, and lead deeper into the reference.
	if known, err := d.isListed(&e, node.Prefix); known || err != nil {
		return skippableIfPruned, err
	}
	if node.Leaf() {
		skippable, err = d.leaf(e, node.Prefix.Key)
	} else {
		d.hashes++
		skippable = true
		for side := 0; side < 2 && err == nil; side++ {
			var ok bool
			ok, err = d.descend(edge{children[side], node.Children[side], node.Prefix.Child(side), e.counterpart})
			skippable = skippable && ok
		}
	}
	if skippable && d.store != nil {
		d.passed = append(d.passed, e.hash)
	}
	return skippable, err
}

// isListed moves e's counterpart down to the keys under p, and reports whether the
// node is the same as that, or is endorsed.
func (d *descent) isListed(e *edge, p treebuilder.Prefix) (known bool, err error) {
	for e.counterpart != nil && !p.Contains(e.counterpart.node.Prefix) {
		at := e.counterpart.node
		if !at.Prefix.Contains(p) {
			e.counterpart = nil
			break
		}
		side := p.Key.Bit(at.Prefix.Bits)
		if at.Children[side] == e.hash {
			return d.prune(*e), nil
		}
		if e.counterpart, err = d.openReference(e.counterpart.children[side], at.Children[side]); err != nil {
			return false, err
		}
	}
	return (e.counterpart != nil && e.counterpart.hash == e.hash || d.endorsed[e.hash]) && d.prune(*e), nil
}

func (d *descent) openReference(ref treebuilder.Ref, hash sml.Hash) (*referenceNode, error) {
	node, children, err := d.reference.Open(ref)
	return &referenceNode{hash, node, children}, err
}

// prune notes that the descent turns back here, and returns true.
func (d *descent) prune(e edge) bool {
	if d.pruned != nil {
		d.pruned[e.hash] = true
	}
	return true
}
