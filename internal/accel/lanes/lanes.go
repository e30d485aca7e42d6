// Package lanes hashes many short messages at once: sixteen in the lanes of an
// AVX-512 register, eight with AVX2, or up to four with the SHA instructions. On
// other processors, and with the build tag purego, it hashes them one by one with
// the standard library.
package lanes

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"sync"
)

const (
	width     = 16 // the lanes of the widest routine
	blockSize = 64
	// maxBlocks is enough for a record with a long name and an RSA-4096 signature.
	maxBlocks = 16
)

// routine hashes the first n of a group's messages, which are padded to size
// bytes and lie end to end. It stores their sums, and overwrites them with zeros.
// It may do the same work on the free slots, but stores nothing for those. n is
// at least 1.
type routine func(sums *[width]*[32]byte, n int, slots *byte, size int)

// routines has the fastest routine of one hash for each number of messages. It
// is nil where that is the standard library.
type routines [width + 1]routine

// fastest returns the routines of SHA-1 or of SHA-256 for this processor.
func fastest(sha1 bool) *routines {
	if sha1 {
		return &chosen().sha1
	}
	return &chosen().sha256
}

// choice is all that is used on one kind of processor.
type choice struct {
	sha256, sha1 routines
	extend       bool
}

// chosen asks the processor when it is first needed. CPUID is slow in a virtual
// machine, so unlike x/sys/cpu this does not ask at every start of the program.
var chosen = sync.OnceValue(choose)

// Queue collects messages and hashes them when that suits it. The zero value
// is an empty queue for SHA-256. It is for one goroutine at a time.
type Queue struct {
	// SHA1 selects that hash, whose sums are followed by zeros. It may change
	// only while the queue is empty.
	SHA1 bool

	// groups[b] has the messages that fill b+1 blocks once they are padded.
	groups [maxBlocks]*group
	// A message that fits no group waits in single, if singleSum is set.
	single    []byte
	singleSum *[32]byte
}

// group is up to width messages, which go through the rounds in step.
type group struct {
	n     int
	sums  [width]*[32]byte
	slots []byte // one for each lane, and all zeros while it is free
}

// Add returns the room for a message, which the caller must fill before its
// next call of Add or Flush. *sum is set by the end of Flush, or earlier.
func (q *Queue) Add(sum *[32]byte, size int) []byte {
	b := uint(size+8) / blockSize
	if b >= maxBlocks || q.groups[b] == nil && fastest(q.SHA1)[width] == nil {
		q.flushSingle()
		if cap(q.single) < size {
			q.single = make([]byte, 2*size)
		}
		q.single, q.singleSum = q.single[:size], sum
		return q.single[:size:size]
	}
	g, padded := q.groups[b], int(b+1)*blockSize
	if g == nil {
		g = &group{slots: make([]byte, width*padded)}
		q.groups[b] = g
	} else if g.n == width {
		q.flushGroup(g)
	}
	slots, start := g.slots, g.n*padded
	g.sums[g.n] = sum
	g.n++
	slots[start+size] = 0x80
	binary.BigEndian.PutUint64(slots[start+padded-8:start+padded], 8*uint64(size))
	return slots[start : start+size : start+size]
}

// Flush hashes all that waits.
func (q *Queue) Flush() {
	q.flushSingle()
	for _, g := range &q.groups {
		if g != nil && g.n > 0 {
			q.flushGroup(g)
		}
	}
}

func (q *Queue) flushSingle() {
	if q.singleSum != nil {
		q.hashOne(q.singleSum, q.single)
		q.singleSum = nil
	}
}

func (q *Queue) flushGroup(g *group) {
	padded := len(g.slots) / width
	if hash := fastest(q.SHA1)[g.n]; hash != nil {
		hash(&g.sums, g.n, &g.slots[0], padded)
	} else {
		for lane, sum := range g.sums[:g.n] {
			slot := g.slots[lane*padded:][:padded]
			q.hashOne(sum, slot[:binary.BigEndian.Uint64(slot[padded-8:])/8])
			clear(slot)
		}
	}
	g.n = 0
}

func (q *Queue) hashOne(sum *[32]byte, message []byte) {
	if q.SHA1 {
		short := sha1.Sum(message)
		clear(sum[copy(sum[:], short[:]):])
	} else {
		*sum = sha256.Sum256(message)
	}
}

// Extend replaces the first half of pair with the SHA-256 of all of it. A chain
// of these cannot use the lanes, so all that can be saved is the set-up of each.
func Extend(pair *[64]byte) {
	if chosen().extend {
		extend(pair)
	} else {
		*(*[32]byte)(pair[:]) = sha256.Sum256(pair[:])
	}
}
