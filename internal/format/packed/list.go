// Package packed holds many short byte strings in little memory. Neighbours in a
// log share most of their bytes, so they are compressed in small groups.
package packed

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/klauspost/compress/s2"
)

const (
	// groupSize bounds what must be unpacked to reach one string. A longer string has a group to itself.
	groupSize = 4 << 10
	// slabSize is the most that is allocated for groups at a time.
	slabSize = 256 << 10
)

// List is a list of up to 2^31−1 strings. The zero value is empty. Even reading
// changes it, so it is for one goroutine at a time.
type List struct {
	// groups are compressed, and ends[g] counts the strings up to the end of group g.
	groups [][]byte
	ends   []int32
	// open is the last group, while it fills. Each string follows its length.
	open []byte
	len  int
	// slab has the latest groups, and room for more.
	slab, scratch []byte

	// cached are the strings from first on. They point into plain or open.
	cached [][]byte
	first  int
	plain  []byte
}

// Len returns the number of strings.
func (l *List) Len() int { return l.len }

// Append adds a copy of s.
func (l *List) Append(s []byte) {
	if len(l.open) > 0 && len(l.open)+len(s) > groupSize {
		l.closeGroup()
	}
	l.open = append(binary.AppendUvarint(l.open, uint64(len(s))), s...)
	l.len++
}

func (l *List) closeGroup() {
	l.scratch = s2.Encode(l.scratch[:cap(l.scratch)], l.open)
	if cap(l.slab)-len(l.slab) < len(l.scratch) {
		l.slab = make([]byte, 0, max(min(4*cap(l.slab), slabSize), len(l.scratch)))
	}
	l.slab = append(l.slab, l.scratch...)
	l.groups = append(l.groups, l.slab[len(l.slab)-len(l.scratch):])
	l.ends, l.open, l.cached = append(l.ends, int32(l.len)), l.open[:0], l.cached[:0]
}

// At returns a copy of string i. It is quickest next to the one before.
func (l *List) At(i int) []byte { return bytes.Clone(l.view(i)) }

// All yields each string, which is valid only until the list is next used.
func (l *List) All() iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for i := 0; i < l.len && yield(i, l.view(i)); i++ {
		}
	}
}

// view is At without the copy.
func (l *List) view(i int) []byte {
	if i < l.first || i >= l.first+len(l.cached) {
		g, _ := slices.BinarySearch(l.ends, int32(i+1))
		if l.first = 0; g > 0 {
			l.first = int(l.ends[g-1])
		}
		rest := l.open
		if g < len(l.groups) {
			l.plain, _ = s2.Decode(l.plain[:cap(l.plain)], l.groups[g]) // closeGroup wrote it.
			rest = l.plain
		}
		for l.cached = l.cached[:0]; len(rest) > 0; {
			size, n := binary.Uvarint(rest)
			l.cached, rest = append(l.cached, rest[n:][:size:size]), rest[n:][size:]
		}
	}
	return l.cached[i-l.first]
}
