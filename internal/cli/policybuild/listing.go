package policybuild

import (
	"bytes"
	"iter"
	"slices"
	"strings"
)

// listing is a set of digests under names, as the kernel writes those. It is one
// text and places in it: a map of a million names spends its time on cache
// misses and in the garbage collector.
type listing struct {
	text   []byte
	pairs  []pair
	sorted bool
}

// pair is where a name starts, where its digest starts, and where that ends.
type pair struct{ name, digest, end int }

func (l *listing) name(p pair) []byte   { return l.text[p.name:p.digest] }
func (l *listing) digest(p pair) []byte { return l.text[p.digest:p.end] }

func kernelName(name string) string { return strings.ReplaceAll(name, " ", "_") }

func (l *listing) add(name string, digest []byte) {
	start := len(l.text)
	l.text = append(append(doubled(l.text, len(name)+len(digest)), kernelName(name)...), digest...)
	l.pairs, l.sorted = append(doubled(l.pairs, 1), pair{start, start + len(name), len(l.text)}), false
}

// doubled makes room for n more. It copies less often than append would.
func doubled[T byte | pair](s []T, n int) []T {
	if cap(s)-len(s) >= n {
		return s
	}
	return append(make([]T, 0, 2*len(s)+n), s...)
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
