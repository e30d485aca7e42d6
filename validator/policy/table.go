package policy

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash/maphash"
	"math/bits"
	"runtime"
	"slices"

	"example.com/dendro/internal/accel/hugepage"
)

// table maps names to digests. It holds no pointer for each entry, so millions
// cost little memory and the garbage collector nothing. The zero value is empty.
type table struct {
	seed maphash.Seed
	// slots is a hash table of the names, at most three quarters full. Its length
	// is a power of two. If a name's slot is taken, the next one serves.
	slots []slot
	names int
	// entries holds a linked list for each name. An entry is the place of the
	// next, the lengths of a name and a digest, and those two. Only the first has
	// the name, and only that may lack a digest. A place is an offset plus one,
	// so 0 is none.
	entries []byte
}

// slot has the hash of a name, and the place of its first entry.
type slot struct{ hash, place uint32 }

const (
	entryHeader = 4 + 4 + 1
	// batchSize is the most entries that index takes at once.
	batchSize = 64
)

// tableFor returns an empty table with room for what a text of this size usually
// lists. Entries are shorter than their text, and room that stays untouched costs no memory.
func tableFor(size int) table {
	const usualLine = 128
	t := table{entries: hugepage.Make[byte](size)[:0]}
	t.resize(size / usualLine)
	return t
}

// resize makes the slots enough for so many names.
func (t *table) resize(names int) {
	if t.slots == nil {
		t.seed = maphash.MakeSeed()
	}
	old := t.slots
	t.slots = hugepage.Make[slot](1 << bits.Len(uint(names+names/3)))
	mask := uint32(len(t.slots) - 1)
	for _, s := range old {
		if s.place != 0 {
			i := s.hash & mask
			for t.slots[i].place != 0 {
				i = (i + 1) & mask
			}
			t.slots[i] = s
		}
	}
}

func (t *table) entry(place uint32) (next uint32, name, digest []byte) {
	e := t.entries[place-1:]
	body, n := e[entryHeader:], binary.LittleEndian.Uint32(e[4:])
	return binary.LittleEndian.Uint32(e), body[:n], body[n:][:e[8]]
}

func (t *table) hash(name []byte) uint32 { return uint32(maphash.Bytes(t.seed, name)) }

// find returns the slot of a name with this hash, or else the free one that it would get.
func (t *table) find(hash uint32, name []byte) *slot {
	for i, mask := hash, uint32(len(t.slots)-1); ; i++ {
		if s := &t.slots[i&mask]; s.place == 0 {
			return s
		} else if s.hash == hash {
			if _, other, _ := t.entry(s.place); bytes.Equal(other, name) {
				return s
			}
		}
	}
}

// set lists a name with no digest, and so forgets those that it had. It returns
// the place of the name's first entry.
func (t *table) set(name []byte) (first uint32) {
	first = t.put(0, name, nil)
	t.index(first)
	return first
}

// index makes these entries the first of their names, one after the other.
//
// The slots of a large table are in no cache. Touching all of them beforehand
// lets the processor wait for many at once.
func (t *table) index(places ...uint32) {
	if wanted := t.names + len(places); wanted > len(t.slots)/4*3 {
		t.resize(max(wanted, len(t.slots), 4))
	}
	var hashes [batchSize]uint32
	for i, place := range places {
		_, name, _ := t.entry(place)
		hashes[i] = t.hash(name)
	}
	t.touch(hashes[:len(places)])
	for i, place := range places {
		_, name, _ := t.entry(place)
		s := t.find(hashes[i], name)
		if s.place == 0 {
			t.names++
		}
		*s = slot{hashes[i], place}
	}
}

// touch brings the slots of these hashes into the cache.
func (t *table) touch(hashes []uint32) {
	var sum uint32
	for _, hash := range hashes {
		sum += t.slots[hash&uint32(len(t.slots)-1)].place
	}
	runtime.KeepAlive(sum)
}

// placeOf is like set, but keeps the digests of a name that is listed.
func (t *table) placeOf(name []byte) (first uint32) {
	if t.names > 0 {
		if s := t.find(t.hash(name), name); s.place != 0 {
			return s.place
		}
	}
	return t.set(name)
}

func (t *table) put(next uint32, name, digest []byte) (place uint32) {
	place = uint32(len(t.entries)) + 1
	t.entries = binary.LittleEndian.AppendUint32(t.entries, next)
	t.entries = binary.LittleEndian.AppendUint32(t.entries, uint32(len(name)))
	t.entries = append(append(append(t.entries, byte(len(digest))), name...), digest...)
	return place
}

// add gives one more digest, which is not empty, to the name whose first entry is at this place.
func (t *table) add(first uint32, digest []byte) {
	next, name, _ := t.entry(first)
	if int(first)-1+entryHeader+len(name) == len(t.entries) { // The name is the last thing there.
		t.entries[first-1+8] = byte(len(digest))
		t.entries = append(t.entries, digest...)
		return
	}
	place := t.put(next, nil, digest)
	binary.LittleEndian.PutUint32(t.entries[first-1:], place)
}

// lookUp returns Listed, Changed or New.
func (t *table) lookUp(name, digest []byte) Outcome {
	if t.names == 0 {
		return New
	}
	s := t.find(t.hash(name), name)
	if s.place == 0 {
		return New
	}
	for place := s.place; place != 0; {
		var listed []byte
		if place, _, listed = t.entry(place); len(listed) > 0 && bytes.Equal(listed, digest) {
			return Listed
		}
	}
	return Changed
}

// all yields each name with each of its digests. The names come as they were
// listed, which is kind to the cache and to whoever sorts them again.
func (t *table) all(yield func(name, digest []byte) bool) {
	places := make([]uint32, 0, t.names)
	for _, s := range t.slots {
		if s.place != 0 {
			places = append(places, s.place)
		}
	}
	slices.Sort(places)
	for _, place := range places {
		for _, name, _ := t.entry(place); place != 0; {
			var digest []byte
			if place, _, digest = t.entry(place); len(digest) > 0 && !yield(name, digest) {
				return
			}
		}
	}
}

// parseDigest decodes HEX or ALGORITHM:HEX into buf. The digits may have a
// leading 0x, and colons between their pairs.
func parseDigest(buf *[64]byte, text []byte) ([]byte, error) {
	digits := text
	if colon := bytes.IndexByte(text, ':'); colon >= 0 && len(text) <= 4*len(buf) {
		if colon > 2 && text[0] != '0' {
			digits = text[colon+1:]
		}
		if bytes.IndexByte(digits, ':') == 2 || bytes.IndexByte(digits, ':') == len("0x00") {
			digits = bytes.ReplaceAll(digits, []byte{':'}, nil)
		}
	}
	if len(digits) > 2 && digits[0] == '0' && digits[1]|0x20 == 'x' {
		digits = digits[2:]
	}
	if len(digits) >= 32 && len(digits) <= 2*len(buf) {
		if n, err := hex.Decode(buf[:], digits); err == nil {
			return buf[:n], nil
		}
	}
	return nil, fmt.Errorf("%.140q is not a digest; want 32 to 128 hex digits", text)
}
