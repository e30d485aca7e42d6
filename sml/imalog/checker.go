package imalog

import (
	"bytes"
	"crypto/sha1"
	"slices"

	"example.com/dendro/internal/accel/lanes"
)

// A Checker tests template hashes many at a time. The zero value is ready for
// use, by one goroutine at a time.
//
// Deprecated: Only dendro itself needs this.
type Checker struct {
	queue lanes.Queue
	sums  [][32]byte
}

// Damaged returns the index of each entry that is not [Entry.Intact].
func (c *Checker) Damaged(entries []Entry) (indexes []int) {
	if len(entries) == 0 {
		return nil
	}
	if len(c.sums) < len(entries) {
		c.sums = make([][32]byte, len(entries))
	}
	// Guess the hash from the first entry that has one. Intact decides wherever that fails.
	first := entries[max(0, slices.IndexFunc(entries, func(e Entry) bool { return !e.Violation }))].TemplateHash
	c.queue.SHA1 = len(first) >= sha1.Size && allZero(first[sha1.Size:])
	size := len(c.sums[0])
	if len(first) == sha1.Size {
		size = sha1.Size
	}
	queued := func(e *Entry) bool {
		return len(e.TemplateHash) == size && !e.Violation && e.Template != legacyTemplate
	}
	for i := range entries {
		if e := &entries[i]; queued(e) {
			copy(c.queue.Add(&c.sums[i], len(e.Data)), e.Data)
		}
	}
	c.queue.Flush()
	for i := range entries {
		e := &entries[i]
		if confirmed := queued(e) && bytes.Equal(e.TemplateHash, c.sums[i][:size]); !confirmed && !e.Intact() {
			indexes = append(indexes, i)
		}
	}
	return indexes
}
