package reference

import (
	"fmt"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Subtree returns the hash of the subtree that has the items under a prefix,
// or with everyNode the hashes of all its nodes, leaves included. It reads
// those items, so that nobody signs what is damaged.
func (r *Reference) Subtree(under treebuilder.Prefix, everyNode bool) ([]sml.Hash, error) {
	top, root, found, err := treebuilder.Find(r, under)
	if err != nil {
		return nil, err
	} else if !found {
		return nil, fmt.Errorf("the reference has no item under %s", under)
	}
	hashes := []sml.Hash{root}
	err = treebuilder.Walk(r, top, func(leaf int, _ treebuilder.Key) error {
		_, err := r.Item(leaf)
		return err
	})
	if err != nil {
		return nil, err
	}
	// Walk has shown that the nodes form a tree, so this ends.
	for pending := []treebuilder.Ref{top}; everyNode && len(pending) > 0; {
		node, children, err := r.Open(pending[len(pending)-1])
		if err != nil {
			return nil, err
		}
		if pending = pending[:len(pending)-1]; !node.Leaf() {
			hashes, pending = append(hashes, node.Children[:]...), append(pending, children[:]...)
		}
	}
	return hashes, nil
}
