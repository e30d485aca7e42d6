package policybuild

import (
	"bytes"
	"iter"
	"slices"
	"strings"
)

// chunkSize is the most text that a chunk holds, unless one pair is longer.
const chunkSize = 1 << 20

// listing is a set of digests under names, as the kernel writes those. It is a
// text and places in it: a map of a million names spends its time on cache
// misses and in the garbage collector. The text is in chunks, so that it is never copied.
type listing struct {
	chunks [][]byte
	size   int // of the text
	pairs  []pair
	sorted bool
}

// pair is where in a chunk a name starts, where its digest starts, and where that ends.
type pair struct{ chunk, name, digest, end uint32 }

func (l *listing) name(p pair) []byte   { return l.chunks[p.chunk][p.name:p.digest] }
func (l *listing) digest(p pair) []byte { return l.chunks[p.chunk][p.digest:p.end] }

func kernelName(name string) string { return strings.ReplaceAll(name, " ", "_") }

func (l *listing) add(name string, digest []byte) {
	size, last := len(name)+len(digest), len(l.chunks)-1
	if last < 0 || cap(l.chunks[last])-len(l.chunks[last]) < size {
		l.chunks, last = append(l.chunks, make([]byte, 0, max(size, min(l.size, chunkSize)))), last+1
	}
	start := len(l.chunks[last])
	l.chunks[last] = append(append(l.chunks[last], kernelName(name)...), digest...)
	if len(l.pairs) == cap(l.pairs) { // Doubling copies less often than append would.
		l.pairs = slices.Grow(l.pairs, len(l.pairs))
	}
	l.pairs = append(l.pairs, pair{uint32(last), uint32(start), uint32(start + len(name)), uint32(start + size)})
	l.size, l.sorted = l.size+size, false
}

func (l *listing) compare(a, b pair) int {
	if order := bytes.Compare(l.name(a), l.name(b)); order != 0 {
		return order
	}
	return bytes.Compare(l.digest(a), l.digest(b))
}

func (l *listing) sort() {
	if !l.sorted {
		slices.SortFunc(l.pairs, l.compare)
		l.pairs, l.sorted = slices.CompactFunc(l.pairs, func(a, b pair) bool { return l.compare(a, b) == 0 }), true
	}
}

// byName yields each name with its distinct pairs, all in order.
func (l *listing) byName() iter.Seq2[[]byte, []pair] {
	l.sort()
	return func(yield func([]byte, []pair) bool) {
		for rest := l.pairs; len(rest) > 0; {
			name, n := l.name(rest[0]), 1
			for n < len(rest) && bytes.Equal(l.name(rest[n]), name) {
				n++
			}
			if !yield(name, rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

func (l *listing) has(name string) bool {
	return slices.ContainsFunc(l.pairs, func(p pair) bool { return string(l.name(p)) == name })
}
