package treebuilder

import "fmt"

// At returns the inventory as it was with its first n keys; n is limited to
// between 0 and Len(). The view shares storage with inv and stays the same
// after later Inserts. It rehashes only the paths to keys that came after it.
//
// Calls on inv and on all of its views must not overlap.
//
// Deprecated: Only dendro itself needs this.
func (inv *Inventory) At(n int) Trie {
	return &view{inv: inv, size: min(max(n, 0), inv.Len())}
}

// view hides the leaves numbered size and up, and the forks that they made.
type view struct {
	inv     *Inventory
	size    int
	earlier map[Ref]Hash // hashes of the nodes that have hidden leaves below
}

// Top implements [Trie].
func (v *view) Top() (Ref, Hash) {
	if v.size == 0 {
		return 0, EmptyRoot()
	}
	top := v.visible(v.inv.top)
	return top, v.hash(top)
}

// Open implements [Trie].
func (v *view) Open(ref Ref) (Node, [2]Ref, error) {
	if uint(founder(ref)) >= uint(v.size) {
		return Node{}, [2]Ref{}, fmt.Errorf("no node %d in an inventory of %d keys", ref, v.size)
	}
	key := v.inv.keys.at(founder(ref))
	if ref < 0 {
		return Node{Prefix: Prefix{*key, keyBits}}, [2]Ref{}, nil
	}
	n := v.inv.inner.at(int(ref))
	left, right := v.visible(n.children[0]), v.visible(n.children[1])
	return Node{prefixOf(key, int(n.bits)), [2]Hash{v.hash(left), v.hash(right)}}, [2]Ref{left, right}, nil
}

// visible skips hidden forks. All that is on the founder's side of a fork came
// after the founder, so the visible keys are on the other side.
func (v *view) visible(ref Ref) Ref {
	for ref >= 0 && founder(ref) >= v.size {
		n := v.inv.inner.at(int(ref))
		ref = n.children[1-bitOf(v.inv.keys.at(founder(ref)), int(n.bits))]
	}
	return ref
}

func (v *view) hash(ref Ref) Hash {
	if ref < 0 || int(v.inv.inner.at(int(ref)).newest) < v.size {
		return v.inv.hash(ref)
	}
	h, ok := v.earlier[ref]
	if !ok {
		n := v.inv.inner.at(int(ref))
		left, right := v.hash(v.visible(n.children[0])), v.hash(v.visible(n.children[1]))
		h = innerHash(v.inv.keys.at(founder(ref)), int(n.bits), left, right)
		if v.earlier == nil {
			v.earlier = make(map[Ref]Hash)
		}
		v.earlier[ref] = h
	}
	return h
}
