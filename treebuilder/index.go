package treebuilder

import (
	"fmt"
	"sort"

	"example.com/dendro/internal/accel/parallel"
)

// IndexKeys returns the inventory of these keys as a trie that reads them in place,
// so they must not change. Its leaves are numbered by where a key first appears in
// keys, and firsts lists those numbers in ascending order.
//
// It keeps only the top of the trie, and hashes a part below that again when the part
// is opened. So it is not safe for concurrent use, and suits a caller that opens nodes in key order, or few.
//
// Deprecated: Only dendro itself needs this.
func IndexKeys(keys []Key) (trie Trie, firsts []int32) {
	if len(keys) == 0 {
		return new(Inventory), nil
	}
	type workspace struct {
		sorter
		joiner
	}
	buckets := deal(keys)
	x := &index{keys: keys, buckets: make([]bucket, len(buckets))}
	parallel.Ranges(len(buckets), 1, func(w *workspace, i, _ int) {
		b := &x.buckets[i]
		b.leaves = w.sortDistinct(keys, buckets[i])
		b.top = w.join(keys, w.leaves(keys, b.leaves), nil)
		if b.top.ref = ^Ref(b.leaves[0]); len(b.leaves) > 1 {
			b.top.ref = Ref(w.byHeight[len(w.byHeight)-1])
		}
	})

	isFirst, next := make([]bool, len(keys)), Ref(len(buckets)-1)
	tops := make([]subtree, len(buckets), 2*len(buckets))
	for i := range x.buckets {
		b := &x.buckets[i]
		if b.first, next = next, next+Ref(len(b.leaves)-1); b.top.ref >= 0 {
			b.top.ref += b.first
		}
		tops[i] = b.top
		for _, leaf := range b.leaves {
			isFirst[leaf] = true
		}
	}
	x.above, x.top = x.joiner.number(keys, tops, 0, nil)
	firsts = make([]int32, 0, next+1)
	for i, first := range isFirst {
		if first {
			firsts = append(firsts, int32(i))
		}
	}
	return x, firsts
}

// index numbers its inner nodes from 0: those above the buckets, then each bucket's.
type index struct {
	keys    []Key
	top     subtree
	above   []indexNode
	buckets []bucket
	joiner  joiner
	// latest are the buckets that have their nodes, in a ring, and opened counts all that had.
	latest [keptBuckets]*bucket
	opened int
}

// keptBuckets is enough for all the keys of an ordinary machine.
const keptBuckets = 32

// bucket is a subtree whose inner nodes are numbered from first.
type bucket struct {
	leaves []int32 // in key order
	top    subtree
	first  Ref
	nodes  []indexNode // nil unless one was needed lately
}

type indexNode struct {
	hash     Hash
	children [2]Ref
	key      int32 // the index of one of its keys
	bits     uint16
}

// number joins parts, which must have room for the forks above them, and returns those
// forks numbered from first, in room if they fit.
func (j *joiner) number(keys []Key, parts []subtree, first Ref, room []indexNode) (forks []indexNode, top subtree) {
	top = j.join(keys, parts, nil)
	forks, nodes := resized(room, len(parts)-1), parts[:2*len(parts)-1]
	for _, f := range j.byHeight {
		fork, node := &j.forks[f], &nodes[len(parts)+int(f)]
		node.ref = first + Ref(f)
		forks[f] = indexNode{node.hash, [2]Ref{nodes[fork.children[0]].ref, nodes[fork.children[1]].ref}, node.key, fork.bits}
		top = *node
	}
	return forks, top
}

// Top implements [Trie].
func (x *index) Top() (Ref, Hash) { return x.top.ref, x.top.hash }

// Open implements [Trie].
func (x *index) Open(ref Ref) (Node, [2]Ref, error) {
	last := &x.buckets[len(x.buckets)-1]
	if int(^ref) >= len(x.keys) || ref >= last.first+Ref(len(last.leaves)-1) {
		return Node{}, [2]Ref{}, fmt.Errorf("no node %d in an inventory of %d keys", ref, len(x.keys))
	} else if ref < 0 {
		return Node{Prefix: Prefix{x.keys[^ref], keyBits}}, [2]Ref{}, nil
	}
	n := x.inner(ref)
	return Node{prefixOf(&x.keys[n.key], int(n.bits)), [2]Hash{x.hash(n.children[0]), x.hash(n.children[1])}}, n.children, nil
}

func (x *index) hash(ref Ref) Hash {
	if ref < 0 {
		return keyHash(&x.keys[^ref])
	} else if b := x.bucketOf(ref); b != nil && b.top.ref == ref {
		return b.top.hash
	}
	return x.inner(ref).hash
}

func (x *index) inner(ref Ref) indexNode {
	b := x.bucketOf(ref)
	if b == nil {
		return x.above[ref]
	} else if b.nodes == nil {
		leaves := x.joiner.leaves(x.keys, b.leaves)
		for i := range leaves {
			leaves[i].ref = ^Ref(leaves[i].key)
		}
		var room []indexNode
		if oldest := x.latest[x.opened%keptBuckets]; oldest != nil {
			room, oldest.nodes = oldest.nodes, nil
		}
		b.nodes, _ = x.joiner.number(x.keys, leaves, b.first, room)
		x.latest[x.opened%keptBuckets], x.opened = b, x.opened+1
	}
	return b.nodes[ref-b.first]
}

// bucketOf returns nil for an inner node above the buckets.
func (x *index) bucketOf(ref Ref) *bucket {
	if int(ref) < len(x.above) {
		return nil
	}
	return &x.buckets[sort.Search(len(x.buckets), func(i int) bool { return x.buckets[i].first > ref })-1]
}
