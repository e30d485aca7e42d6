package treebuilder

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	tagStub  = 0
	tagInner = 1
	tagLeaf  = 2
)

// inherited returns how many bytes of its prefix a node takes from its parent.
// under is the parent's prefix and one more bit, or empty for the top node.
func inherited(under Prefix) int { return max(under.Bits-1, 0) / 8 }

// AppendBinary appends the nodes of b in pre-order, each as one of
//
//	0x00 hash                  a stub
//	0x01 bits prefix[skip:]    an inner node, followed by its two children
//	0x02 key[skip:]            a leaf
//
// where bits is a big-endian uint16, prefix is the ⌈bits/8⌉ bytes that hold them,
// and skip is the parent's bits/8 rounded down, or 0 for the top node. Refs are
// left out, and so are the hashes of opened nodes, which follow from the rest.
func (b *Branch) AppendBinary(dst []byte) ([]byte, error) { return b.appendUnder(dst, Prefix{}) }

func (b *Branch) appendUnder(dst []byte, under Prefix) ([]byte, error) {
	if b == nil {
		return nil, fmt.Errorf("branch lacks the node under %s", under)
	}
	if b.Node == nil {
		return append(append(dst, tagStub), b.Hash[:]...), nil
	}
	p := b.Node.Prefix
	err := checkPlace(p, under)
	if err != nil {
		return nil, err
	}
	own := p.Key[inherited(under):byteLen(p.Bits)]
	if b.Node.Leaf() {
		return append(append(dst, tagLeaf), own...), nil
	}
	dst = binary.BigEndian.AppendUint16(append(dst, tagInner), uint16(p.Bits))
	dst = append(dst, own...)
	for side, child := range b.Children {
		if dst, err = child.appendUnder(dst, p.Child(side)); err != nil {
			return nil, err
		}
	}
	return dst, nil
}

// ParseBranch reads what [Branch.AppendBinary] wrote, from any source. It
// computes the hash of every opened node and checks that each lies under its
// parent, on the right side. So if the result's Hash is a trusted root, all of
// its nodes are authentic. A branch has exactly one encoding.
func ParseBranch(data []byte) (*Branch, error) {
	p := branchParser{rest: data}
	b, err := p.branch(Prefix{})
	if err != nil {
		return nil, fmt.Errorf("inventory branch, at byte %d: %w", len(data)-len(p.rest), err)
	}
	if len(p.rest) > 0 {
		return nil, fmt.Errorf("inventory branch, at byte %d: %d bytes follow its end", len(data)-len(p.rest), len(p.rest))
	}
	return b, nil
}

type branchParser struct{ rest []byte }

func (p *branchParser) read(dst []byte) error {
	if len(p.rest) < len(dst) {
		return fmt.Errorf("cut short: %d bytes are left, want %d", len(p.rest), len(dst))
	}
	p.rest = p.rest[copy(dst, p.rest):]
	return nil
}

// branch reads one subtree. A child's prefix is longer than its parent's, so
// the length of a key bounds the recursion.
func (p *branchParser) branch(under Prefix) (*Branch, error) {
	var tag [1]byte
	if err := p.read(tag[:]); err != nil {
		return nil, err
	}
	switch tag[0] {
	case tagStub:
		b := new(Branch)
		if err := p.read(b.Hash[:]); err != nil {
			return nil, err
		}
		if under.Bits > 0 && b.Hash == EmptyRoot() {
			return nil, errors.New("an inner node has an empty child")
		}
		return b, nil
	case tagLeaf:
		return p.node(keyBits, under)
	case tagInner:
		var length [2]byte
		if err := p.read(length[:]); err != nil {
			return nil, err
		}
		n := int(binary.BigEndian.Uint16(length[:]))
		if n < under.Bits || n >= keyBits {
			return nil, fmt.Errorf("inner node has %d bits, want %d to %d", n, under.Bits, keyBits-1)
		}
		return p.node(n, under)
	}
	return nil, fmt.Errorf("unknown tag %d", tag[0])
}

// node reads the rest of an opened node whose prefix has the given length.
func (p *branchParser) node(length int, under Prefix) (*Branch, error) {
	n := &Node{Prefix: Prefix{Bits: length}}
	skip := copy(n.Prefix.Key[:], under.Key[:inherited(under)])
	if err := p.read(n.Prefix.Key[skip:byteLen(length)]); err != nil {
		return nil, err
	}
	if err := checkPlace(n.Prefix, under); err != nil {
		return nil, err
	}
	b := &Branch{Node: n}
	if !n.Leaf() {
		for side := range b.Children {
			child, err := p.branch(n.Prefix.Child(side))
			if err != nil {
				return nil, err
			}
			b.Children[side], n.Children[side] = child, child.Hash
		}
	}
	b.Hash = n.Hash()
	return b, nil
}
