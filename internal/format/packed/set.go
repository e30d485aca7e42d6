package packed

import (
	"bytes"
	"hash/maphash"

	"example.com/dendro/internal/accel/hugepage"
)

// Set gathers a [List] without repeats. The zero value is empty.
type Set struct {
	list List
	// A used slot has 32 bits of a string's hash, above its number from 1.
	slots []uint64
	// seed is random, so that nobody can choose strings that crowd one slot.
	seed maphash.Seed
}

// Add appends a copy of s unless the set has it, and reports whether it did.
func (t *Set) Add(s []byte) bool {
	if 4*t.list.len >= 3*len(t.slots) {
		t.grow()
	}
	hash := maphash.Bytes(t.seed, s) >> 32
	at := t.home(hash)
	for ; t.slots[at] != 0; at = (at + 1) & (len(t.slots) - 1) {
		if slot := t.slots[at]; slot>>32 == hash && bytes.Equal(t.list.view(int(uint32(slot))-1), s) {
			return false
		}
	}
	t.list.Append(s)
	t.slots[at] = hash<<32 | uint64(t.list.len)
	return true
}

func (t *Set) home(hash uint64) int { return int(hash * uint64(len(t.slots)) >> 32) }

func (t *Set) grow() {
	old := t.slots
	if t.slots = hugepage.Make[uint64](max(2*len(old), 16)); old == nil {
		t.seed = maphash.MakeSeed()
	}
	for _, slot := range old {
		if slot == 0 {
			continue
		}
		at := t.home(slot >> 32)
		for t.slots[at] != 0 {
			at = (at + 1) & (len(t.slots) - 1)
		}
		t.slots[at] = slot
	}
}

// Take empties the set, and returns its strings in the order of their arrival.
func (t *Set) Take() *List {
	list := t.list
	*t = Set{}
	return &list
}
