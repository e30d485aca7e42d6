package validator

import (
	"errors"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// isMachinesOwn reports whether an item is one that a reference leaves out, so
// that no endorsement of a reference can hold it.
func isMachinesOwn(item sml.Item) bool {
	return item.Class == sml.ClassNotice || item.Class == sml.ClassViolation || namesAnchor(item.Name)
}

// endorseAround lets an endorsement match a subtree that differs from it only by
// the machine's own items, such as its anchor. The descent then prunes all in that
// subtree except those items, which are judged as anywhere else.
func (d *descent) endorseAround(own []treebuilder.Key) error {
	if len(d.rules.subtrees) == 0 || len(own) == 0 {
		return nil
	}
	ref, hash := d.trie.Top()
	_, err := d.without(ref, hash, own)
	return err
}

// remainder is a subtree without the machine's own items.
type remainder struct {
	// hash is what the subtree would have if it had never held them.
	hash sml.Hash
	// parts are the largest subtrees that hold none of them. There are none if nothing remains.
	parts []sml.Hash
}

// without takes the own items, which all lie under a node, out of it.
func (d *descent) without(ref treebuilder.Ref, hash sml.Hash, own []treebuilder.Key) (rest remainder, err error) {
	if len(own) == 0 {
		return remainder{hash, []sml.Hash{hash}}, nil
	}
	node, children, err := d.trie.Open(ref)
	if errors.Is(err, errUnread) {
		return remainder{hash, []sml.Hash{hash}}, nil
	} else if err != nil || node.Leaf() {
		return remainder{}, err
	}
	var sides [2]remainder
	for side := range sides {
		under := slices.DeleteFunc(slices.Clone(own), func(key treebuilder.Key) bool { return key.Bit(node.Prefix.Bits) != side })
		if sides[side], err = d.without(children[side], node.Children[side], under); err != nil {
			return remainder{}, err
		}
	}
	// A node with one child left is replaced by that child.
	if len(sides[0].parts) == 0 {
		return sides[1], nil
	} else if len(sides[1].parts) == 0 {
		return sides[0], nil
	}
	node.Children = [2]sml.Hash{sides[0].hash, sides[1].hash}
	rest = remainder{node.Hash(), append(sides[0].parts, sides[1].parts...)}
	if d.rules.subtrees[rest.hash] {
		for _, part := range rest.parts {
			d.endorsedParts[part] = true
		}
	}
	return rest, nil
}
