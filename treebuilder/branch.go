package treebuilder

import (
	"errors"
	"fmt"
)

// Branch is part of a trie. Each of its nodes is either opened, or a stub that
// gives only the hash of a subtree. The empty set is a stub with [EmptyRoot].
type Branch struct {
	Hash     Hash
	Node     *Node      // nil in a stub
	Children [2]*Branch // set in an opened inner node
	Ref      Ref        // in the trie it was cut from; zero after ParseBranch
}

// Cut returns the subtree that has the keys under at, or the empty set if there
// are none. It asks open about the top node, at depth 0, and about each child of
// an opened node, leaves too. A node that open refuses becomes a stub.
//
// Deprecated: Only dendro itself needs this.
func Cut(t Trie, at Prefix, open func(n Node, depth int) bool) (*Branch, error) {
	ref, h, ok, err := Find(t, at)
	if err != nil {
		return nil, err
	}
	if !ok {
		return &Branch{Hash: EmptyRoot()}, nil
	}
	return cut(t, edge{ref, h, at}, 0, open)
}

func cut(t Trie, e edge, depth int, open func(n Node, depth int) bool) (*Branch, error) {
	o, err := e.open(t)
	if err != nil {
		return nil, err
	}
	b := &Branch{Hash: e.hash, Ref: e.ref}
	if !open(o.node, depth) {
		return b, nil
	}
	b.Node = new(o.node)
	if o.node.Leaf() {
		return b, nil
	}
	for side := range b.Children {
		if b.Children[side], err = cut(t, o.child(side), depth+1, open); err != nil {
			return nil, err
		}
	}
	return b, nil
}

// ProvePrefix returns a proof of whether t has a key under p. It opens the path
// from the root to the first node that lies under p or turns away from it, so it
// may disclose one key that is not under p.
func ProvePrefix(t Trie, p Prefix) (*Branch, error) {
	if err := p.checkLength(); err != nil {
		return nil, err
	}
	e, ok := topEdge(t)
	proof := &Branch{Hash: e.hash, Ref: e.ref}
	for b := proof; ok; {
		o, err := e.open(t)
		if err != nil {
			return nil, err
		}
		b.Node = new(o.node)
		if !o.node.Leaf() {
			for side := range b.Children {
				b.Children[side] = &Branch{Hash: o.node.Children[side], Ref: o.refs[side]}
			}
		}
		if ok = o.node.above(p); ok {
			side := p.Key.Bit(o.node.Prefix.Bits)
			b, e = b.Children[side], o.child(side)
		}
	}
	return proof, nil
}

// Holds reports whether the set whose root is b.Hash has a key under p: with 512
// bits a given key, with 256 any name for a digest. It rehashes the path that it
// follows, and returns an error if that is unsound or ends in a stub.
//
// The answer is worth nothing until the caller has compared b.Hash with a root
// that it trusts.
func (b *Branch) Holds(p Prefix) (bool, error) {
	if err := p.checkLength(); err != nil {
		return false, err
	}
	if b == nil {
		return false, errors.New("there is no proof")
	}
	if b.Node == nil && b.Hash == EmptyRoot() {
		return false, nil
	}
	want, under := b.Hash, Prefix{}
	for b != nil && b.Node != nil {
		n := b.Node
		if err := checkPlace(n.Prefix, under); err != nil {
			return false, err
		}
		if got := n.Hash(); got != want {
			return false, fmt.Errorf("node %s has hash %s, want %s", n.Prefix, got, want)
		}
		if !n.above(p) {
			return p.Contains(n.Prefix), nil
		}
		side := p.Key.Bit(n.Prefix.Bits)
		b, want, under = b.Children[side], n.Children[side], n.Prefix.Child(side)
	}
	return false, fmt.Errorf("the proof does not decide %s: it leaves %s unopened", p, under)
}

// checkPlace checks that a node's prefix p is well formed and lies where its
// parent says.
func checkPlace(p, under Prefix) error {
	if err := p.checkLength(); err != nil {
		return err
	}
	if p != prefixOf(&p.Key, p.Bits) {
		return fmt.Errorf("node %s has bits set past its prefix", p)
	}
	if !under.Contains(p) {
		return fmt.Errorf("node %s does not lie under %s", p, under)
	}
	return nil
}
