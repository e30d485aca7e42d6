package treebuilder

import (
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"slices"

	"pgregory.net/rapid"
)

// modelRoot computes an inventory's root from the definition, bit by bit.
func modelRoot(keys []Key) Hash {
	keys = sortedSet(keys)
	switch len(keys) {
	case 0:
		return sha256.Sum256(nil)
	case 1:
		return sha256.Sum256(append([]byte{2}, keys[0][:]...))
	}
	var prefix []byte
	for n := 0; ; n++ {
		if mid := slices.IndexFunc(keys, func(k Key) bool { return k.Bit(n) == 1 }); mid > 0 {
			left, right := modelRoot(keys[:mid]), modelRoot(keys[mid:])
			return sha256.Sum256(slices.Concat([]byte{3, byte(n >> 8), byte(n)}, prefix, left[:], right[:]))
		}
		if n%8 == 0 {
			prefix = append(prefix, 0)
		}
		prefix[n/8] |= keys[0][n/8] & (0x80 >> (n % 8))
	}
}

func sortedSet(keys []Key) []Key {
	return slices.Compact(slices.SortedFunc(slices.Values(keys), func(a, b Key) int { return bytes.Compare(a[:], b[:]) }))
}

func modelUnder(keys []Key, p Prefix) []Key {
	return slices.DeleteFunc(sortedSet(keys), func(k Key) bool {
		for i := range p.Bits {
			if k.Bit(i) != p.Key.Bit(i) {
				return true
			}
		}
		return false
	})
}

func modelMinus(a, b []Key) []Key {
	return slices.DeleteFunc(sortedSet(a), func(k Key) bool { return slices.Contains(b, k) })
}

// drawKeys draws keys that are each a few bits from an earlier one, or equal to
// it. Hashed keys would never fork deep in the trie.
func drawKeys(t *rapid.T) []Key {
	keys := []Key{numberedKey(rapid.IntRange(0, 3).Draw(t, "first"))}
	for range rapid.IntRange(0, 40).Draw(t, "count") {
		keys = append(keys, drawNear(t, keys))
	}
	return keys[1:]
}

func drawBit(t *rapid.T) int {
	boundaries := rapid.SampledFrom([]int{0, 7, 8, 63, 64, 65, 255, 256, 504, 510, 511})
	return rapid.OneOf(boundaries, rapid.IntRange(0, keyBits-1)).Draw(t, "bit")
}

func drawNear(t *rapid.T, keys []Key) Key {
	var k Key
	if len(keys) > 0 {
		k = keys[rapid.IntRange(0, len(keys)-1).Draw(t, "near")]
	}
	for range rapid.IntRange(0, 2).Draw(t, "flips") {
		i := drawBit(t)
		k[i/8] ^= 0x80 >> (i % 8)
	}
	return k
}

func drawPrefix(t *rapid.T, keys []Key) Prefix {
	k := drawNear(t, keys)
	return prefixOf(&k, drawBit(t)+rapid.IntRange(0, 1).Draw(t, "longer"))
}

func numberedKey(i int) Key { return sha512.Sum512(binary.BigEndian.AppendUint32(nil, uint32(i))) }

func numberedKeys(n int) []Key {
	keys := make([]Key, n)
	for i := range keys {
		keys[i] = numberedKey(i)
	}
	return keys
}

func insertAll(keys []Key) *Inventory {
	inv := new(Inventory)
	for _, k := range keys {
		inv.Insert(k)
	}
	return inv
}

func keysOf(inv *Inventory, leaves []int) []Key {
	var keys []Key
	for _, leaf := range leaves {
		keys = append(keys, inv.Key(leaf))
	}
	return keys
}

func openAll(Node, int) bool { return true }
