package policy

import (
	"bytes"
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
	slots   []slot
	names   int
	entries entries
}

// slot has the hash of a name, and the place of its first entry.
type slot struct{ hash, first uint32 }

// batchSize is how many names are worth touching at once.
const batchSize = 64

// tableFor returns an empty table with room for what a text of this size usually
// lists. Entries are shorter than their text, and room that stays untouched costs no memory.
func tableFor(size int) table {
	const usualLine = 128
	t := table{entries: entries{text: hugepage.Make[byte](size)[:0]}}
	t.makeRoom(size / usualLine)
	return t
}

// makeRoom makes the slots enough for so many more names. The first call comes before any hash.
func (t *table) makeRoom(more int) {
	names, old := t.names+more, t.slots
	if old == nil {
		t.seed = maphash.MakeSeed()
	} else if names <= len(old)/4*3 {
		return
	}
	t.slots = hugepage.Make[slot](max(1<<bits.Len(uint(names+names/3)), 4))
	for _, s := range old {
		if s.first != 0 {
			*t.find(s.hash, func(uint32) bool { return false }) = s
		}
	}
}

func (t *table) hash(name []byte) uint32 { return uint32(maphash.Bytes(t.seed, name)) }

// home returns the first slot to try for a hash.
func (t *table) home(hash uint32) *slot { return &t.slots[hash&uint32(len(t.slots)-1)] }

// find returns the slot with this hash whose list is the wanted one, or else the free slot for it.
func (t *table) find(hash uint32, wanted func(first uint32) bool) *slot {
	for i := hash; ; i++ {
		if s := t.home(i); s.first == 0 || s.hash == hash && wanted(s.first) {
			return s
		}
	}
}

// firstOf returns the place of a name's first entry, or 0.
func (t *table) firstOf(name []byte) uint32 {
	if t.names == 0 {
		return 0
	}
	return t.find(t.hash(name), func(first uint32) bool { return t.entries.hasName(first, name) }).first
}

// index makes each of these lists the one of its name, in turn.
func (t *table) index(lists ...slot) {
	t.makeRoom(len(lists))
	t.touchSlots(lists)
	for _, list := range lists {
		s := t.find(list.hash, func(first uint32) bool {
			return t.entries.hasName(first, slices.Concat(t.entries.name(list.first)))
		})
		if s.first == 0 {
			t.names++
		}
		*s = list
	}
}

// set lists a name with no digest, and so forgets those that it had. It returns
// the place of the name's first entry.
func (t *table) set(name []byte) (first uint32) {
	t.makeRoom(1)
	first = t.entries.begin(name)
	t.index(slot{t.hash(name), first})
	return first
}

// add gives a name one more digest.
func (t *table) add(name, digest []byte) {
	first := t.firstOf(name)
	if first == 0 {
		first = t.set(name)
	}
	t.entries.add(first, digest)
}

// lookUp returns Listed, Changed or New.
func (t *table) lookUp(name, digest []byte) Outcome {
	place := t.firstOf(name)
	if place == 0 {
		return New
	}
	for ; place != 0; place = t.entries.next(place) {
		if _, listed := t.entries.read(place); len(listed) > 0 && bytes.Equal(listed, digest) {
			return Listed
		}
	}
	return Changed
}

// touchSlots brings the slots for these hashes into the processor's cache. A
// large table is in none, and in this way the processor waits for many at once.
func (t *table) touchSlots(batch []slot) {
	var sum uint32
	for _, s := range batch {
		sum += t.home(s.hash).first
	}
	runtime.KeepAlive(sum)
}

// touch does the same for the slots and the entries of up to batchSize names.
func (t *table) touch(names [][]byte) {
	if t.names == 0 {
		return
	}
	batch := make([]slot, 0, batchSize)
	for _, name := range names {
		batch = append(batch, slot{hash: t.hash(name)})
	}
	t.touchSlots(batch)
	for i, s := range batch {
		batch[i] = *t.find(s.hash, func(uint32) bool { return true })
	}
	const usualEntry = 56 // It often ends in another line of the cache.
	var sum byte
	for _, s := range batch {
		sum += t.entries.text[s.first] + t.entries.text[min(int(s.first)+usualEntry, len(t.entries.text)-1)]
	}
	runtime.KeepAlive(sum)
}

// all yields each name with each of its digests. The names come as they were
// listed, which is kind to the cache and to whoever sorts them again.
func (t *table) all(yield func(name, digest []byte) bool) {
	places := make([]uint32, 0, t.names)
	for _, s := range t.slots {
		if s.first != 0 {
			places = append(places, s.first)
		}
	}
	slices.Sort(places)
	for _, place := range places {
		for name := slices.Concat(t.entries.name(place)); place != 0; place = t.entries.next(place) {
			if _, digest := t.entries.read(place); len(digest) > 0 && !yield(name, digest) {
				return
			}
		}
	}
}
