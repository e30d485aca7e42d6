package treebuilder

import (
	"fmt"
	"math"

	"example.com/dendro/internal/accel/hugepage"
)

// Inventory is a set of keys in a path-compressed binary Merkle trie. Its shape
// and root depend only on the set. A key takes 112 bytes, none of them pointers
// for the garbage collector to follow, and there is room for 2^31−1 keys.
//
// The zero value is empty. An Inventory must not be copied once it has keys.
// Hashes are computed when they are first asked for, so even reading needs a
// lock, except between a call of Root and the next Insert.
type Inventory struct {
	keys  chunked[Key]
	inner chunked[innerNode]
	top   Ref
}

// innerNode i is the fork that the arrival of leaf i+1 made. That leaf stays
// below it for good, so its key supplies the node's prefix.
type innerNode struct {
	hash     Hash
	children [2]Ref
	newest   int32  // the highest leaf number below
	bits     uint16 // length of the prefix
	hashed   bool   // hash is up to date
}

// chunked is an array that grows without moving its elements or doubling its
// memory.
type chunked[T Key | innerNode] struct {
	chunks []*[chunkLen]T
	len    int
}

const chunkLen = 1 << 10

func (c *chunked[T]) at(i int) *T { return &c.chunks[uint(i)/chunkLen][uint(i)%chunkLen] }

func (c *chunked[T]) grow(n int) {
	c.len += n
	if lacking := (c.len+chunkLen-1)/chunkLen - len(c.chunks); lacking > 0 {
		slab := hugepage.Make[[chunkLen]T](lacking)
		for i := range slab {
			c.chunks = append(c.chunks, &slab[i])
		}
	}
}

func (c *chunked[T]) push(v T) {
	c.grow(1)
	*c.at(c.len - 1) = v
}

// Len returns the number of keys.
func (inv *Inventory) Len() int { return inv.keys.len }

// Key returns the key of a leaf, which must be from 0 to Len()-1.
func (inv *Inventory) Key(leaf int) Key {
	if leaf < 0 || leaf >= inv.Len() {
		panic(fmt.Sprintf("treebuilder: leaf %d of an inventory with %d", leaf, inv.Len()))
	}
	return *inv.keys.at(leaf)
}

// Insert adds k if it is new, and returns its leaf number. Leaves are numbered
// from 0 in order of arrival.
func (inv *Inventory) Insert(k Key) (leaf int, added bool) {
	leaf = inv.Len()
	if leaf == 0 {
		inv.keys.push(k)
		inv.top = ^Ref(0)
		return 0, true
	}

	// Following k's bits leads to a key that shares the most bits with it.
	nearest := inv.top
	for nearest >= 0 {
		n := inv.inner.at(int(nearest))
		nearest = n.children[bitOf(&k, int(n.bits))]
	}
	shared := commonBits(&k, inv.keys.at(int(^nearest)))
	if shared == keyBits {
		return int(^nearest), false
	}
	checkRoom(uint64(leaf) + 1)

	// The fork goes above the first node on that path with a longer prefix.
	slot := &inv.top
	for *slot >= 0 {
		n := inv.inner.at(int(*slot))
		if int(n.bits) > shared {
			break
		}
		n.newest, n.hashed = int32(leaf), false
		slot = &n.children[bitOf(&k, int(n.bits))]
	}
	fork := innerNode{children: [2]Ref{*slot, *slot}, newest: int32(leaf), bits: uint16(shared)}
	fork.children[bitOf(&k, shared)] = ^Ref(leaf)
	*slot = Ref(leaf - 1)
	inv.inner.push(fork)
	inv.keys.push(k)
	return leaf, true
}

func checkRoom(keys uint64) {
	if keys > math.MaxInt32 {
		panic("treebuilder: more keys than a Ref can number")
	}
}

// Root returns the root hash. It hashes only the paths that changed since the
// last call.
func (inv *Inventory) Root() Hash {
	if inv.Len() == 0 {
		return EmptyRoot()
	}
	return inv.hash(inv.top)
}

// Top implements [Trie].
func (inv *Inventory) Top() (Ref, Hash) { return inv.top, inv.Root() }

// Open implements [Trie].
func (inv *Inventory) Open(ref Ref) (Node, [2]Ref, error) {
	whole := view{inv: inv, size: inv.Len()}
	return whole.Open(ref)
}

// founder returns the leaf whose arrival made the node: for a leaf, itself.
func founder(ref Ref) int {
	if ref < 0 {
		return int(^ref)
	}
	return int(ref) + 1
}

func (inv *Inventory) hash(ref Ref) Hash {
	key := inv.keys.at(founder(ref))
	if ref < 0 {
		return keyHash(key)
	}
	n := inv.inner.at(int(ref))
	if !n.hashed {
		n.hash = innerHash(key, int(n.bits), inv.hash(n.children[0]), inv.hash(n.children[1]))
		n.hashed = true
	}
	return n.hash
}
