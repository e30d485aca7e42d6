package policy

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash/maphash"
)

// table maps names to digests. It holds no pointer for each entry, so millions
// cost little memory and the garbage collector nothing. The zero value is empty.
type table struct {
	seed maphash.Seed
	// names gives the place of a name's entry, by a hash of the name. If
	// that hash is another name's, the next number serves.
	names map[uint64]uint32
	// entries holds linked lists: a name, then its digests. An entry is the
	// place of the next, the lengths of a name and a digest, and those two. A
	// place is an offset plus one, so 0 is none.
	entries []byte
}

const entryHeader = 4 + 4 + 1

func (t *table) entry(place uint32) (next uint32, name, digest []byte) {
	e := t.entries[place-1:]
	body, n := e[entryHeader:], binary.LittleEndian.Uint32(e[4:])
	return binary.LittleEndian.Uint32(e), body[:n], body[n:][:e[8]]
}

// find returns the name's key in names, and the place of its last entry.
func (t *table) find(name []byte) (key uint64, place uint32) {
	for key = maphash.Bytes(t.seed, name); ; key++ {
		if place = t.names[key]; place == 0 {
			return key, 0
		}
		if _, other, _ := t.entry(place); bytes.Equal(other, name) {
			return key, place
		}
	}
}

// set lists a name with no digest, and so forgets those that it had.
func (t *table) set(name []byte) (key uint64) {
	if t.names == nil {
		t.seed, t.names = maphash.MakeSeed(), map[uint64]uint32{}
	}
	key, _ = t.find(name)
	t.names[key] = t.put(0, name, nil)
	return key
}

func (t *table) put(next uint32, name, digest []byte) (place uint32) {
	place = uint32(len(t.entries)) + 1
	t.entries = binary.LittleEndian.AppendUint32(t.entries, next)
	t.entries = binary.LittleEndian.AppendUint32(t.entries, uint32(len(name)))
	t.entries = append(append(append(t.entries, byte(len(digest))), name...), digest...)
	return place
}

// add gives the name with this key one more digest.
func (t *table) add(key uint64, digest []byte) {
	head := t.names[key]
	next, _, _ := t.entry(head)
	place := t.put(next, nil, digest)
	binary.LittleEndian.PutUint32(t.entries[head-1:], place)
}

// keyOf is like set, but keeps the digests of a name that is listed.
func (t *table) keyOf(name []byte) uint64 {
	if t.names != nil {
		if key, place := t.find(name); place != 0 {
			return key
		}
	}
	return t.set(name)
}

// lookUp returns Listed, Changed or New.
func (t *table) lookUp(name, digest []byte) Outcome {
	if t.names == nil {
		return New
	}
	_, place := t.find(name)
	if place == 0 {
		return New
	}
	for place, _, _ = t.entry(place); place != 0; {
		var listed []byte
		if place, _, listed = t.entry(place); bytes.Equal(listed, digest) {
			return Listed
		}
	}
	return Changed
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
