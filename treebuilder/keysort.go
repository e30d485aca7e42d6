package treebuilder

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math/bits"
	"slices"

	"example.com/dendro/internal/accel/hugepage"
)

// deal puts the indexes of the keys into buckets by their leading bits, so that
// each bucket is a subtree, and usually fits a processor's cache. It returns
// those that are not empty, in key order.
func deal(keys []Key) (buckets [][]int32) {
	checkRoom(uint64(len(keys)))
	width := min(bits.Len(uint(len(keys))/(2*grain)), 16)
	bucketOf, starts := hugepage.Make[uint16](len(keys)), make([]int32, 1<<width+1)
	for i := range keys {
		bucketOf[i] = binary.BigEndian.Uint16(keys[i][:]) >> (16 - width)
		starts[int(bucketOf[i])+1]++
	}
	accumulate(starts)
	indexes := hugepage.Make[int32](len(keys))
	for b := range 1 << width {
		if starts[b] < starts[b+1] {
			buckets = append(buckets, indexes[starts[b]:starts[b+1]])
		}
	}
	for i, b := range bucketOf {
		indexes[starts[b]] = int32(i)
		starts[b]++
	}
	return buckets
}

// sortEntry stands in for a key. Its first 64 bits nearly always settle a
// comparison, without a trip to the key itself.
type sortEntry struct {
	head  uint64
	index int32
}

// sorter sorts buckets. Its slices are only for reuse.
type sorter struct {
	entries, sorted []sortEntry
	starts          []int32
}

// sortDistinct reduces a bucket to the first appearance of each key, in key
// order. Keys are hashes, so dealing them again, into more piles than there
// are keys, leaves little to compare.
func (s *sorter) sortDistinct(keys []Key, bucket []int32) []int32 {
	width := bits.Len(uint(len(bucket)))
	entries, sorted, starts := resized(s.entries, len(bucket)), resized(s.sorted, len(bucket)), resized(s.starts, 1<<width+1)
	s.entries, s.sorted, s.starts = entries, sorted, starts
	var differing uint64
	for n, i := range bucket {
		entries[n] = sortEntry{binary.BigEndian.Uint64(keys[i][:]), i}
		differing |= entries[n].head ^ entries[0].head
	}
	shift := uint(max(bits.Len64(differing)-width, 0))
	pile := func(e sortEntry) uint64 { return e.head >> shift & (1<<width - 1) }
	clear(starts)
	for _, e := range entries {
		starts[pile(e)+1]++
	}
	accumulate(starts)
	for _, e := range entries { // This moves each start to its pile's end.
		sorted[starts[pile(e)]] = e
		starts[pile(e)]++
	}

	order := func(a, b sortEntry) int {
		if a.head != b.head {
			return cmp.Compare(a.head, b.head)
		}
		return cmp.Or(bytes.Compare(keys[a.index][:], keys[b.index][:]), cmp.Compare(a.index, b.index))
	}
	var start int32
	for _, end := range starts {
		if end-start > 1 {
			slices.SortFunc(sorted[start:end], order)
		}
		start = end
	}
	bucket = bucket[:0]
	for n, e := range sorted {
		if n == 0 || e.head != sorted[n-1].head || keys[e.index] != keys[sorted[n-1].index] {
			bucket = append(bucket, e.index)
		}
	}
	return bucket
}

// accumulate replaces each count with the sum of the counts up to it.
func accumulate(counts []int32) {
	var sum int32
	for i, count := range counts {
		sum += count
		counts[i] = sum
	}
}

// resized returns a slice of n elements with any values, in s's memory if they fit.
func resized[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
