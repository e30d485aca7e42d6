package validator

import (
	"errors"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Bounds on what a machine can make a validator hold in fast mode.
const (
	maxRemoteNodes = 1 << 22
	maxRemoteBytes = 1 << 30
)

// remoteInventory is as much of a machine's inventory as has been read. Every node in it
// hashes up to the quoted root. Its Refs are indexes of nodes, those of leaves too.
type remoteInventory struct {
	nodes []remoteNode
	bytes int
	// tamper has the subtrees for which the machine's answer was false.
	tamper []Tamper
}

type remoteNode struct {
	hash         sml.Hash
	node         *treebuilder.Node // nil until it is read
	children     [2]treebuilder.Ref
	measurements []measured
	// refused says that the machine's answer for it was false.
	refused bool
}

func (r *remoteInventory) Top() (treebuilder.Ref, sml.Hash) { return 0, r.nodes[0].hash }

func (r *remoteInventory) Open(ref treebuilder.Ref) (treebuilder.Node, [2]treebuilder.Ref, error) {
	n := &r.nodes[ref]
	if n.node == nil {
		return treebuilder.Node{}, n.children, errUnread
	}
	return *n.node, n.children, nil
}

// graft puts an answer in the place of a node, if it has that node's hash. Without
// that check, an attacker could answer with a clean subtree. A true answer opens
// the node at least, so that every request makes progress.
func (r *remoteInventory) graft(ref treebuilder.Ref, ask sml.Ask, answer sml.Answer) error {
	r.bytes += len(answer.Branch)
	for _, m := range answer.Measurements {
		r.bytes += len(m)
	}
	if r.bytes > maxRemoteBytes || len(r.nodes) > maxRemoteNodes {
		return errors.New("too little of the inventory can be pruned for fast mode; use an audit")
	}
	var branch *treebuilder.Branch
	// An opened node takes under 70 bytes, which bounds the work of parsing.
	if len(answer.Branch) <= 70<<(ask.Depth+1) {
		branch, _ = treebuilder.ParseBranch(answer.Branch)
	}
	if branch == nil || branch.Node == nil || branch.Hash != r.nodes[ref].hash || !ask.Prefix.Contains(branch.Node.Prefix) {
		r.refuse(ref, ask.Prefix, "this subtree does not hash to its quoted value, so none of its measurements is judged")
		return nil
	}
	given := map[treebuilder.Key][]measured{}
	for _, m := range answer.Measurements {
		if decoded, err := decode(m); err == nil && !isRelabelled(m) {
			key := decoded.key()
			given[key] = append(given[key], decoded)
		}
	}
	r.place(ref, branch, ask, given)
	return nil
}

// refuse reports a false answer, in place of any larger subtree that holds it.
func (r *remoteInventory) refuse(ref treebuilder.Ref, p treebuilder.Prefix, detail string) {
	r.nodes[ref].refused = true
	r.tamper = slices.DeleteFunc(r.tamper, func(old Tamper) bool { return old.Prefix.Contains(p) })
	if len(r.tamper) < maxTamper {
		r.tamper = append(r.tamper, Tamper{Check: CheckInventory, Detail: detail, Prefix: &p})
	}
}

// place stores an authentic branch. A leaf takes only the measurements that give its key.
func (r *remoteInventory) place(ref treebuilder.Ref, b *treebuilder.Branch, ask sml.Ask, given map[treebuilder.Key][]measured) {
	r.nodes[ref] = remoteNode{hash: b.Hash, node: b.Node}
	switch {
	case b.Node == nil:
	case !b.Node.Leaf():
		for side, child := range b.Children {
			at := treebuilder.Ref(len(r.nodes))
			r.nodes = append(r.nodes, remoteNode{})
			r.nodes[ref].children[side] = at
			r.place(at, child, ask, given)
		}
	case ask.Measurements:
		if r.nodes[ref].measurements = given[b.Node.Prefix.Key]; len(r.nodes[ref].measurements) == 0 {
			r.refuse(ref, b.Node.Prefix, "the measurement of this leaf was altered or withheld")
		}
	}
}
