package packed

import (
	"bytes"
	"hash/maphash"
	"runtime"
	"slices"

	"example.com/dendro/internal/accel/hugepage"
)

// cachedSlots is about how many fit into a processor's own cache.
const cachedSlots = 32 << 10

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
		t.Reserve(t.list.len + 1)
	}
	hash := maphash.Bytes(t.seed, s) >> 32
	at := t.home(hash)
	for ; t.slots[at] != 0; at = t.after(at) {
		if slot := t.slots[at]; slot>>32 == hash && bytes.Equal(t.list.view(int(uint32(slot))-1), s) {
			return false
		}
	}
	t.list.Append(s)
	t.slots[at] = hash<<32 | uint64(t.list.len)
	return true
}

// Expect makes it quicker to add these strings next. It has the processor
// fetch their slots all at once, where Add would wait for each.
func Expect[S ~[]byte](t *Set, strings []S) {
	if len(t.slots) < cachedSlots {
		return
	}
	var homes [32]int
	var sum uint64
	for some := range slices.Chunk(strings, len(homes)) {
		for i, s := range some {
			homes[i] = t.home(maphash.Bytes(t.seed, s) >> 32)
		}
		for _, at := range homes[:len(some)] {
			sum += t.slots[at]
		}
	}
	runtime.KeepAlive(sum)
}

func (t *Set) after(at int) int {
	if at++; at == len(t.slots) {
		return 0
	}
	return at
}

func (t *Set) home(hash uint64) int { return int(hash * uint64(len(t.slots)) >> 32) }

// Reserve makes room for n strings in all.
func (t *Set) Reserve(n int) {
	old := t.slots
	if 4*n < 3*len(old) {
		return
	}
	if t.slots = hugepage.Make[uint64](max(n+n/2, 2*len(old), 16)); old == nil {
		t.seed = maphash.MakeSeed()
	}
	for _, slot := range old {
		if slot == 0 {
			continue
		}
		at := t.home(slot >> 32)
		for t.slots[at] != 0 {
			at = t.after(at)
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
