package treebuilder

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

// Node is a node of an inventory. A leaf's prefix is its whole key. An inner
// node's prefix is all that the keys below it share, and the bit after it
// chooses between its two children.
type Node struct {
	Prefix   Prefix
	Children [2]Hash // zero in a leaf
}

// Leaf reports whether n is a leaf.
func (n Node) Leaf() bool { return n.Prefix.Bits == keyBits }

// Hash returns SHA-256(0x02‖key) for a leaf. For an inner node it returns
// SHA-256(0x03‖bits‖prefix‖left‖right), where bits is a big-endian uint16 and
// prefix is the ⌈bits/8⌉ bytes that hold them. Hashing the prefix is what lets a
// single path prove that a key is absent.
func (n Node) Hash() Hash {
	if n.Leaf() {
		return keyHash(&n.Prefix.Key)
	}
	return innerHash(&n.Prefix.Key, n.Prefix.Bits, n.Children[0], n.Children[1])
}

func keyHash(k *Key) Hash {
	var message [1 + keySize]byte
	putKey(message[:], k)
	return sha256.Sum256(message[:])
}

// putKey writes what a leaf's hash covers.
func putKey(message []byte, k *Key) {
	message[0] = domainTrieLeaf
	*(*Key)(message[1:]) = *k
}

// innerHash hashes the inner node whose prefix is the first n bits of k.
func innerHash(k *Key, n int, left, right Hash) Hash {
	var room [3 + keySize + 2*hashSize]byte
	message := room[:innerSize(n)]
	putInner(message, k, n, &left, &right)
	return sha256.Sum256(message)
}

func innerSize(n int) int { return 3 + byteLen(n) + 2*hashSize }

// putInner writes the innerSize(n) bytes that innerHash covers.
func putInner(message []byte, k *Key, n int, left, right *Hash) {
	message[0] = domainTrieInner
	binary.BigEndian.PutUint16(message[1:], uint16(n))
	*(*Key)(message[3:]) = *k // The hashes overwrite what is past the prefix.
	end := 3 + byteLen(n)
	message[end-1] &= 0xff << (-n & 7)
	*(*Hash)(message[end:]), *(*Hash)(message[end+hashSize:]) = *left, *right
}

// Ref names a node within one trie. Inner nodes are numbered from 0. The leaf
// that was inserted ith, from 0, is ^i.
type Ref int32

// Trie is read access to an inventory.
//
// [Find], [Walk], [Diff] and [Cut] check that each node lies under its parent,
// so they end on any input, but they take the hashes on trust. A Trie over
// untrusted data must check hashes in Open, or come from [ParseBranch].
type Trie interface {
	// Top returns the root. If the hash is EmptyRoot() the trie is empty and
	// the Ref means nothing.
	Top() (Ref, Hash)
	// Open returns a node and, if it is an inner node, its children.
	Open(Ref) (Node, [2]Ref, error)
}

// edge leads to a node. It is what is known of the node before it is opened.
type edge struct {
	ref   Ref
	hash  Hash
	under Prefix
}

// opened is a node together with the edge that led to it.
type opened struct {
	edge
	node Node
	refs [2]Ref
}

// topEdge returns the edge to the root of t, or false if t is empty.
func topEdge(t Trie) (edge, bool) {
	ref, h := t.Top()
	return edge{ref: ref, hash: h}, h != EmptyRoot()
}

func (e edge) open(t Trie) (opened, error) {
	n, refs, err := t.Open(e.ref)
	switch {
	case err != nil:
		return opened{}, err
	case n.Prefix.checkLength() != nil || !e.under.Contains(n.Prefix):
		return opened{}, fmt.Errorf("inventory node %s does not lie under %s", n.Prefix, e.under)
	case n.Leaf() && e.ref >= 0:
		return opened{}, fmt.Errorf("inventory leaf %s has the number of inner node %d", n.Prefix, e.ref)
	}
	return opened{e, n, refs}, nil
}

func (o *opened) child(side int) edge {
	return edge{o.refs[side], o.node.Children[side], o.node.Prefix.Child(side)}
}

// above reports whether all keys under p would be below one child of n.
func (n Node) above(p Prefix) bool { return n.Prefix.Bits < p.Bits && n.Prefix.Contains(p) }

// Find returns the subtree that has exactly the keys under p. If there are no
// such keys, ok is false and h is [EmptyRoot].
//
// Deprecated: Only dendro itself needs this.
func Find(t Trie, p Prefix) (ref Ref, h Hash, ok bool, err error) {
	if err := p.checkLength(); err != nil {
		return 0, Hash{}, false, err
	}
	e, ok := topEdge(t)
	for ok {
		o, err := e.open(t)
		if err != nil {
			return 0, Hash{}, false, err
		}
		if p.Contains(o.node.Prefix) {
			return e.ref, e.hash, true, nil
		}
		if ok = o.node.above(p); ok {
			e = o.child(p.Key.Bit(o.node.Prefix.Bits))
		}
	}
	return 0, EmptyRoot(), false, nil
}

// Walk calls visit for each leaf at or below from, in key order, and stops at
// the first error. In an empty trie it visits nothing.
func Walk(t Trie, from Ref, visit func(leaf int, k Key) error) error {
	if _, ok := topEdge(t); !ok {
		return nil
	}
	return walk(t, edge{ref: from}, visit)
}

func walk(t Trie, e edge, visit func(leaf int, k Key) error) error {
	o, err := e.open(t)
	if err != nil {
		return err
	}
	if o.node.Leaf() {
		return visit(int(^e.ref), o.node.Prefix.Key)
	}
	if err := walk(t, o.child(0), visit); err != nil {
		return err
	}
	return walk(t, o.child(1), visit)
}
