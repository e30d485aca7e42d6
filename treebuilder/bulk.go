package treebuilder

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"
)

// BuildInventory returns the inventory that inserting the keys in order would
// give, leaf numbers included, but sorts and hashes on all processors.
// source[leaf] is the first index in keys at which that leaf's key appears.
func BuildInventory(keys []Key) (inv *Inventory, source []int32) {
	checkRoom(uint64(len(keys)))
	inv = new(Inventory)
	if len(keys) == 0 {
		return inv, nil
	}
	sorted := sortDistinct(keys)

	// Number the distinct keys in order of arrival.
	leafOf := make([]int32, len(keys))
	for _, e := range sorted {
		leafOf[e.index] = 1
	}
	source = make([]int32, 0, len(sorted))
	for i, first := range leafOf {
		if first == 1 {
			leafOf[i] = int32(len(source))
			source = append(source, int32(i))
			inv.keys.push(keys[i])
		}
	}
	for i := range sorted {
		sorted[i].index = leafOf[sorted[i].index]
	}

	inv.inner.grow(len(sorted) - 1)
	inv.top = inv.build(sorted).ref
	return inv, source
}

// sortEntry stands in for a key. Its first 64 bits nearly always settle a
// comparison, without a trip to the key itself.
type sortEntry struct {
	head  uint64
	index int32
}

// sortDistinct returns the first appearance of each key, in key order. It deals
// the keys into buckets by their leading bits and sorts those separately.
func sortDistinct(keys []Key) []sortEntry {
	width := min(bits.Len(uint(len(keys))/8), 16)
	head := func(i int) uint64 { return binary.BigEndian.Uint64(keys[i][:]) }
	bounds := make([]int32, 1<<width+1)
	for i := range keys {
		bounds[head(i)>>(64-width)]++
	}
	for b := 1; b < len(bounds); b++ {
		bounds[b] += bounds[b-1]
	}
	entries := make([]sortEntry, len(keys))
	for i := range keys { // This moves each bound from its bucket's end to its start.
		bound := &bounds[head(i)>>(64-width)]
		*bound--
		entries[*bound] = sortEntry{head(i), int32(i)}
	}

	order := func(a, b sortEntry) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return cmp.Or(bytes.Compare(keys[a.index][:], keys[b.index][:]), cmp.Compare(a.index, b.index))
	}
	const bucketsPerTask = 256
	buckets := 1 << width
	inParallel((buckets+bucketsPerTask-1)/bucketsPerTask, func(task int) {
		for b := task * bucketsPerTask; b < min((task+1)*bucketsPerTask, buckets); b++ {
			slices.SortFunc(entries[bounds[b]:bounds[b+1]], order)
		}
	})
	return slices.CompactFunc(entries, func(a, b sortEntry) bool {
		return a.head == b.head && keys[a.index] == keys[b.index]
	})
}

// built is a finished subtree, with the lowest and highest leaf number in it.
type built struct {
	hash           Hash
	ref            Ref
	oldest, newest int32
}

// build makes the subtree over sorted, whose indexes are leaf numbers.
func (inv *Inventory) build(sorted []sortEntry) built {
	first, last := sorted[0], sorted[len(sorted)-1]
	key := inv.keys.at(int(first.index))
	if len(sorted) == 1 {
		return built{keyHash(key), ^Ref(first.index), first.index, first.index}
	}

	shared := bits.LeadingZeros64(first.head ^ last.head)
	onRight := func(i int) bool { return sorted[i].head<<shared>>63 == 1 }
	if shared == 64 {
		shared = commonBits(key, inv.keys.at(int(last.index)))
		onRight = func(i int) bool { return bitOf(inv.keys.at(int(sorted[i].index)), shared) == 1 }
	}
	mid := sort.Search(len(sorted), onRight)

	var left, right built
	if min(mid, len(sorted)-mid) >= grain {
		done := make(chan built)
		go func() { done <- inv.build(sorted[:mid]) }()
		right = inv.build(sorted[mid:])
		left = <-done
	} else {
		left, right = inv.build(sorted[:mid]), inv.build(sorted[mid:])
	}

	// Insert makes this fork when the second of its sides gets a first leaf.
	// No other fork has that founder, so goroutines never share a node.
	ref := Ref(max(left.oldest, right.oldest) - 1)
	n := innerNode{
		hash:     innerHash(key, shared, left.hash, right.hash),
		children: [2]Ref{left.ref, right.ref},
		newest:   max(left.newest, right.newest),
		bits:     uint16(shared),
		hashed:   true,
	}
	*inv.inner.at(int(ref)) = n
	return built{n.hash, ref, min(left.oldest, right.oldest), n.newest}
}
