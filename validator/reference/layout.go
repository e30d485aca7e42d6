package reference

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math"

	"example.com/dendro/internal/format/frames"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

var order = binary.BigEndian

const keyBits = 8 * len(treebuilder.Key{})

func fileFormat() frames.Format { return frames.Format{Name: "dendro-reference", Version: 1} }

// header is all that is read when a reference is opened.
type header struct {
	count     int
	top       treebuilder.Ref
	itemBytes uint64
	root      sml.Hash
	excludes  []string
}

// fixedSize covers count, top, itemBytes, root and the length of the excludes.
const fixedSize = 4 + 4 + 8 + sha256.Size + 4

func (h header) encode() []byte {
	b := order.AppendUint32([]byte(fileFormat().Header()), uint32(h.count))
	b = order.AppendUint64(order.AppendUint32(b, uint32(h.top)), h.itemBytes)
	excludes := appendExcludes(nil, h.excludes)
	b = append(order.AppendUint32(append(b, h.root[:]...), uint32(len(excludes))), excludes...)
	sum := sha256.Sum256(b)
	return append(b, sum[:]...)
}

func parseHeader(data []byte) (h header, body []byte, err error) {
	if err := fileFormat().Check(bytes.NewReader(data)); err != nil {
		return h, nil, err
	}
	fixed := data[min(len(fileFormat().Header()), len(data)):]
	if len(fixed) < fixedSize+sha256.Size || uint64(order.Uint32(fixed[fixedSize-4:])) > uint64(len(fixed)-fixedSize-sha256.Size) {
		return h, nil, damaged("it ends within its header")
	}
	excludes := fixed[fixedSize:][:order.Uint32(fixed[fixedSize-4:])]
	rest := fixed[fixedSize+len(excludes):]
	count := order.Uint32(fixed)
	if sha256.Sum256(data[:len(data)-len(rest)]) != [sha256.Size]byte(rest) || count > math.MaxInt32 {
		return h, nil, damaged("its header does not match its checksum")
	}
	h = header{count: int(count), top: treebuilder.Ref(order.Uint32(fixed[4:])), itemBytes: order.Uint64(fixed[8:]), root: sml.Hash(fixed[16:])}
	for len(excludes) > 0 {
		if len(excludes) < 4 || uint64(order.Uint32(excludes)) > uint64(len(excludes)-4) {
			return h, nil, damaged("exclude %d is cut short", len(h.excludes)+1)
		}
		text := excludes[4:][:order.Uint32(excludes)]
		h.excludes, excludes = append(h.excludes, string(text)), excludes[4+len(text):]
	}
	return h, rest[sha256.Size:], nil
}

func appendExcludes(dst []byte, excludes []string) []byte {
	for _, text := range excludes {
		dst = append(order.AppendUint32(dst, uint32(len(text))), text...)
	}
	return dst
}

// record i holds leaf i and the fork that parts it from leaf i+1. That leaf is
// below the fork, so its key supplies the fork's prefix, and the nodes of a
// subtree lie side by side.
type record []byte

// The offsets in a record.
const (
	atLeafHash   = 64
	atItemStart  = atLeafHash + sha256.Size
	atItemLength = atItemStart + 8
	atForkHash   = atItemLength + 4
	atBits       = atForkHash + sha256.Size
	atChildren   = atBits + 2
	recordSize   = atChildren + 8
)

func (r record) key() treebuilder.Key { return treebuilder.Key(r) }

func (r record) hash(ref treebuilder.Ref) sml.Hash {
	if ref < 0 {
		return sml.Hash(r[atLeafHash:])
	}
	return sml.Hash(r[atForkHash:])
}

func (r record) item() (start, length uint64) {
	return order.Uint64(r[atItemStart:]), uint64(order.Uint32(r[atItemLength:]))
}

func (r record) fork() (bits int, children [2]treebuilder.Ref) {
	for side := range children {
		children[side] = treebuilder.Ref(order.Uint32(r[atChildren+4*side:]))
	}
	return int(order.Uint16(r[atBits:])), children
}

func (r record) setLeaf(key treebuilder.Key, hash sml.Hash, start uint64, length uint32) {
	copy(r, key[:])
	copy(r[atLeafHash:], hash[:])
	order.PutUint64(r[atItemStart:], start)
	order.PutUint32(r[atItemLength:], length)
}

func (r record) setFork(hash sml.Hash, bits int, left, right treebuilder.Ref) {
	copy(r[atForkHash:], hash[:])
	order.PutUint16(r[atBits:], uint16(bits))
	order.PutUint32(r[atChildren:], uint32(left))
	order.PutUint32(r[atChildren+4:], uint32(right))
}

// nameEntry is an entry of the index of names. In the file a checksum follows it.
type nameEntry struct {
	hash uint64
	leaf uint32
}

const nameSize = 8 + 4 + 4

func nameHash(name []byte) uint64 {
	sum := sha256.Sum256(name)
	return order.Uint64(sum[:])
}

func itemSize(it sml.Item) int { return 3 + len(it.Algorithm) + len(it.Digest) + len(it.Name) }

func appendItem(dst []byte, it sml.Item) []byte {
	dst = append(dst, byte(it.Class), byte(len(it.Algorithm)), byte(len(it.Digest)))
	return append(append(append(dst, it.Algorithm...), it.Digest...), it.Name...)
}

func parseItem(b []byte) (sml.Item, bool) {
	if len(b) < 3 {
		return sml.Item{}, false
	}
	digest := 3 + int(b[1])
	name := digest + int(b[2])
	if name > len(b) {
		return sml.Item{}, false
	}
	return sml.Item{Class: sml.Class(b[0]), Algorithm: string(b[3:digest]), Digest: b[digest:name:name], Name: b[name:]}, true
}
