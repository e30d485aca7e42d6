package policy

import (
	"bytes"
	"encoding/binary"
	"math"
)

// entries holds a linked list of digests for each name, end to end. Only the first
// entry of a list has the name, and only that may lack a digest. An entry is found
// by its place, which is its offset plus one, so that 0 is none.
//
// Names mostly come folder by folder. The first of a folder is kept whole, as a
// stem, and the others borrow their start from it.
type entries struct {
	text []byte
	stem uint32 // the place of the latest
}

// The offsets of an entry's fields. After the length of its own part of the
// name, as a varint, come that part and the digest.
const (
	atNext         = 0 // the place of the next entry
	atStem         = 4 // the place of the stem
	atBorrowed     = 8 // how many bytes of that start the name
	atDigestLength = 9
	atOwnLength    = 10
)

// read returns an entry's own part of the name, and its digest.
func (e *entries) read(place uint32) (own, digest []byte) {
	entry := e.text[place-1:]
	length, n := binary.Uvarint(entry[atOwnLength:])
	body := entry[atOwnLength+n:]
	return body[:length], body[length:][:entry[atDigestLength]]
}

func (e *entries) next(place uint32) uint32 {
	return binary.LittleEndian.Uint32(e.text[place-1+atNext:])
}

// name returns the name of a first entry in two parts.
func (e *entries) name(first uint32) (borrowed, own []byte) {
	entry := e.text[first-1:]
	if n := entry[atBorrowed]; n > 0 {
		borrowed, _ = e.read(binary.LittleEndian.Uint32(entry[atStem:]))
		borrowed = borrowed[:n]
	}
	own, _ = e.read(first)
	return borrowed, own
}

func (e *entries) hasName(first uint32, name []byte) bool {
	borrowed, own := e.name(first)
	rest, ok := bytes.CutPrefix(name, borrowed)
	return ok && bytes.Equal(rest, own)
}

// begin starts a list with no digest, and returns the place of its first entry.
func (e *entries) begin(name []byte) (first uint32) {
	folder := name[:bytes.LastIndexByte(name[:min(len(name), math.MaxUint8)], '/')+1]
	if e.stem != 0 {
		if stem, _ := e.read(e.stem); bytes.HasPrefix(stem, folder) && len(folder) > 0 {
			return e.put(0, len(folder), name[len(folder):], nil)
		}
	}
	e.stem = e.put(0, 0, name, nil)
	return e.stem
}

// add gives a list one more digest, of 1 to 255 bytes.
func (e *entries) add(first uint32, digest []byte) {
	entry := e.text[first-1:]
	if length, n := binary.Uvarint(entry[atOwnLength:]); atOwnLength+n+int(length) == len(entry) { // The text ends with the name.
		entry[atDigestLength] = byte(len(digest))
		e.text = append(e.text, digest...)
		return
	}
	place := e.put(e.next(first), 0, nil, digest)
	binary.LittleEndian.PutUint32(e.text[first-1+atNext:], place)
}

func (e *entries) put(next uint32, borrowed int, own, digest []byte) (place uint32) {
	text := binary.LittleEndian.AppendUint32(e.text, next)
	text = binary.LittleEndian.AppendUint32(text, e.stem)
	text = binary.AppendUvarint(append(text, byte(borrowed), byte(len(digest))), uint64(len(own)))
	place, e.text = uint32(len(e.text))+1, append(append(text, own...), digest...)
	return place
}
