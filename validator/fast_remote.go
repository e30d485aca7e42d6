package validator

import (
	"errors"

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
}

type remoteNode struct {
	hash         sml.Hash
	node         *treebuilder.Node // nil until it is read
	children     [2]treebuilder.Ref
	measurements []measured
	// refused says that the machine's answer for it was false.
	refused bool
}

func newRemote(root sml.Hash) *remoteInventory {
	return &remoteInventory{nodes: []remoteNode{{hash: root}}}
}

func (r *remoteInventory) Top() (treebuilder.Ref, sml.Hash) { return 0, r.nodes[0].hash }

func (r *remoteInventory) Open(ref treebuilder.Ref) (treebuilder.Node, [2]treebuilder.Ref, error) {
	n := &r.nodes[ref]
	if n.node == nil {
		return treebuilder.Node{}, n.children, errUnread
	}
	return *n.node, n.children, nil
}

// graft puts an answer in the place of a node, and returns the tamper in it. A
// true answer opens that node at least, so that every request makes progress.
func (r *remoteInventory) graft(ref treebuilder.Ref, ask sml.Ask, answer sml.Answer) ([]Tamper, error) {
	r.bytes += len(answer.Branch)
	for _, m := range answer.Measurements {
		r.bytes += len(m)
	}
	if r.bytes > maxRemoteBytes || len(r.nodes) > maxRemoteNodes {
		return nil, errors.New("too little of the inventory can be pruned for fast mode; use an audit")
	}
	g := grafting{remoteInventory: r, ask: ask, given: map[treebuilder.Key][]measured{}}
	var branch *treebuilder.Branch
	// An opened node takes under 70 bytes, which bounds the work of parsing.
	if len(answer.Branch) <= 70<<(ask.Depth+1) {
		branch, _ = treebuilder.ParseBranch(answer.Branch)
	}
	if branch == nil || branch.Node == nil || branch.Hash != r.nodes[ref].hash || !ask.Prefix.Contains(branch.Node.Prefix) {
		g.refuse(ref, ask.Prefix, "this subtree does not hash to its quoted value, so none of its measurements is judged")
		return g.damage, nil
	}
	for _, m := range answer.Measurements {
		if decoded, err := decode(m); err == nil && !isRelabelled(m) {
			key := decoded.key()
			g.given[key] = append(g.given[key], decoded)
		}
	}
	g.place(ref, branch)
	return g.damage, nil
}

// grafting is one answer on its way into the remote inventory.
type grafting struct {
	*remoteInventory
	ask    sml.Ask
	given  map[treebuilder.Key][]measured
	damage []Tamper
}

func (g *grafting) refuse(ref treebuilder.Ref, p treebuilder.Prefix, detail string) {
	g.nodes[ref].refused = true
	g.damage = append(g.damage, Tamper{Check: CheckInventory, Detail: detail, Prefix: &p})
}

func (g *grafting) place(ref treebuilder.Ref, b *treebuilder.Branch) {
	g.nodes[ref] = remoteNode{hash: b.Hash, node: b.Node}
	switch {
	case b.Node == nil:
	case !b.Node.Leaf():
		for side, child := range b.Children {
			at := treebuilder.Ref(len(g.nodes))
			g.nodes = append(g.nodes, remoteNode{})
			g.nodes[ref].children[side] = at
			g.place(at, child)
		}
	case g.ask.Measurements:
		if g.nodes[ref].measurements = g.given[b.Node.Prefix.Key]; len(g.nodes[ref].measurements) == 0 {
			g.refuse(ref, b.Node.Prefix, "the measurement of this leaf was altered or withheld")
		}
	}
}
