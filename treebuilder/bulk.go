package treebuilder

import (
	"slices"

	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/internal/accel/lanes"
	"example.com/dendro/internal/accel/parallel"
)

// BuildInventory returns the inventory that inserting the keys in order would
// give, leaf numbers included, but sorts and hashes on all processors.
// source[leaf] is the first index in keys at which that leaf's key appears.
func BuildInventory(keys []Key) (inv *Inventory, source []int32) {
	inv = new(Inventory)
	if len(keys) == 0 {
		return inv, nil
	}
	buckets := deal(keys)
	parallel.Ranges(len(buckets), 1, func(s *sorter, b, _ int) { buckets[b] = s.sortDistinct(keys, buckets[b]) })

	// Number the distinct keys in order of arrival.
	leafOf, distinct := hugepage.Make[int32](len(keys)), 0
	for _, bucket := range buckets {
		for _, i := range bucket {
			leafOf[i] = 1
		}
		distinct += len(bucket)
	}
	source = hugepage.Make[int32](distinct)[:0]
	for i, first := range leafOf {
		if first == 1 {
			leafOf[i] = int32(len(source))
			source = append(source, int32(i))
		}
	}

	inv.keys.grow(distinct)
	parallel.Ranges(distinct, 32*chunkLen, func(_ *struct{}, from, to int) {
		for leaf := from; leaf < to; leaf++ {
			*inv.keys.at(leaf) = keys[source[leaf]]
		}
	})
	inv.inner.grow(distinct - 1)
	tops := make([]subtree, len(buckets))
	parallel.Ranges(len(buckets), 1, func(j *joiner, b, _ int) {
		leaves := j.leaves(keys, buckets[b])
		for i := range leaves {
			leaf := leafOf[leaves[i].key]
			leaves[i].ref, leaves[i].oldest, leaves[i].newest = ^Ref(leaf), leaf, leaf
		}
		tops[b] = j.join(keys, leaves, inv)
	})
	inv.top = new(joiner).join(keys, tops, inv).ref
	return inv, source
}

// InventoryRoot returns the root of the inventory of these keys. It keeps no
// nodes, and so needs much less time and memory than [BuildInventory].
func InventoryRoot(keys []Key) Hash {
	if len(keys) == 0 {
		return EmptyRoot()
	}
	type workspace struct {
		sorter
		joiner
	}
	buckets := deal(keys)
	tops := make([]subtree, len(buckets))
	parallel.Ranges(len(buckets), 1, func(w *workspace, b, _ int) {
		tops[b] = w.join(keys, w.leaves(keys, w.sortDistinct(keys, buckets[b])), nil)
	})
	return new(joiner).join(keys, tops, nil).hash
}

// subtree is a finished part of an inventory.
type subtree struct {
	hash Hash
	key  int32 // the index of one of its keys
	// These are needed only if the nodes are kept.
	ref            Ref
	oldest, newest int32 // leaf numbers
}

// fork is an inner node whose place is known before its hash is.
type fork struct {
	children     [2]int32 // in join's nodes
	bits, height uint16
}

// joiner hashes inventory nodes many at a time. Its slices are only for reuse.
type joiner struct {
	queue           lanes.Queue
	nodes           []subtree
	forks           []fork
	stack, byHeight []int32
}

// leaves returns a leaf for each index, with room for the forks above them.
func (j *joiner) leaves(keys []Key, indexes []int32) []subtree {
	j.nodes = resized(j.nodes, 2*len(indexes))
	for n, i := range indexes {
		j.nodes[n].key = i
		putKey(j.queue.Add((*[hashSize]byte)(&j.nodes[n].hash), 1+keySize), &keys[i])
	}
	j.queue.Flush()
	return j.nodes[:len(indexes)]
}

// join returns the trie over parts, which are whole subtrees of it in key
// order. It stores the new nodes in inv, unless that is nil.
func (j *joiner) join(keys []Key, parts []subtree, inv *Inventory) subtree {
	n := len(parts)
	nodes := slices.Grow(parts, n-1)[:2*n-1] // Fork f is nodes[n+f].
	top := j.shape(keys, parts)
	var height uint16
	for _, f := range j.sortForks() {
		fork, node := &j.forks[f], &nodes[n+int(f)]
		if fork.height > height { // Forks of one height do not depend on each other.
			j.queue.Flush()
			height = fork.height
		}
		left, right := &nodes[fork.children[0]], &nodes[fork.children[1]]
		node.key = left.key
		message := j.queue.Add((*[hashSize]byte)(&node.hash), innerSize(int(fork.bits)))
		putInner(message, &keys[node.key], int(fork.bits), &left.hash, &right.hash)
	}
	j.queue.Flush()
	if inv != nil {
		j.store(nodes, inv)
	}
	return nodes[top]
}

// shape sets fork f to the one that separates parts f and f+1, and returns the
// top node. Of any run of forks, the one with the shortest prefix is above the
// others. The stack has the forks whose right side is not yet complete.
func (j *joiner) shape(keys []Key, parts []subtree) (top int32) {
	n := int32(len(parts))
	forks, stack := resized(j.forks, len(parts)-1), j.stack[:0]
	for f := range n {
		shared := -1
		if f < n-1 {
			shared = commonBits(&keys[parts[f].key], &keys[parts[f+1].key])
		}
		var height uint16
		for top = f; len(stack) > 0 && int(forks[stack[len(stack)-1]].bits) > shared; stack = stack[:len(stack)-1] {
			complete := stack[len(stack)-1]
			height = max(height+1, forks[complete].height)
			forks[complete].children[1], forks[complete].height = top, height
			top = n + complete
		}
		if f < n-1 {
			forks[f] = fork{children: [2]int32{top}, bits: uint16(shared), height: height + 1}
			stack = append(stack, f)
		}
	}
	j.forks, j.stack = forks, stack
	return top
}

// sortForks lists the forks from the lowest to the highest.
func (j *joiner) sortForks() []int32 {
	var starts [keyBits + 2]int32
	for i := range j.forks {
		starts[j.forks[i].height+1]++
	}
	accumulate(starts[:])
	j.byHeight = resized(j.byHeight, len(j.forks))
	for i := range j.forks {
		next := &starts[j.forks[i].height]
		j.byHeight[*next] = int32(i)
		*next++
	}
	return j.byHeight
}

// store numbers the forks and puts them into inv. Insert makes a fork when the
// second of its sides gets a first leaf. No other fork has that founder, so
// goroutines never share a node.
func (j *joiner) store(nodes []subtree, inv *Inventory) {
	for _, f := range j.byHeight {
		fork, node := &j.forks[f], &nodes[len(j.forks)+1+int(f)]
		left, right := &nodes[fork.children[0]], &nodes[fork.children[1]]
		node.ref = Ref(max(left.oldest, right.oldest) - 1)
		node.oldest, node.newest = min(left.oldest, right.oldest), max(left.newest, right.newest)
		*inv.inner.at(int(node.ref)) = innerNode{
			hash:     node.hash,
			children: [2]Ref{left.ref, right.ref},
			newest:   node.newest,
			bits:     fork.bits,
			hashed:   true,
		}
	}
}
