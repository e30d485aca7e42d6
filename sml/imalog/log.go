package imalog

import (
	"bytes"
	"crypto/sha1"

	"example.com/dendro/internal/hugepage"
	"example.com/dendro/internal/lanes"
)

// A Log is a whole log that is well formed. For a binary one it keeps only where
// each record starts, a tenth of the memory that entries take. Any number of
// goroutines may read it at once.
type Log struct {
	entries []Entry // if it is not a binary log

	data    []byte
	starts  []int
	decoder Decoder // which has read all of data
}

// LogOf returns the log of these entries, which it does not copy.
func LogOf(entries []Entry) *Log { return &Log{entries: entries} }

// ParseLog is [Parse] for a log that may be long. The data must not change afterwards.
func ParseLog(data []byte) (*Log, error) {
	if !startsBinary(data) {
		entries, err := Parse(data)
		if err != nil {
			return nil, err
		}
		return LogOf(entries), nil
	}
	const usualRecord = 100 // bytes, or more
	l := &Log{data: data, starts: hugepage.Make[int](len(data) / usualRecord)[:0], decoder: Decoder{pending: data, final: true, form: binaryForm}}
	var e Entry
	for d := &l.decoder; len(d.pending) > 0; d.records++ {
		l.starts = append(l.starts, int(d.offset))
		if err := d.nextBinary(&e); err != nil {
			return nil, d.placed(err)
		}
	}
	return l, nil
}

// Len returns the number of entries.
func (l *Log) Len() int { return len(l.entries) + len(l.starts) }

// Entries returns the entries numbered from up to to, of which there must be at
// least one. It decodes them into room if it has to and they fit.
func (l *Log) Entries(room []Entry, from, to int) []Entry {
	if l.data == nil {
		return l.entries[from:to]
	}
	if cap(room) < to-from {
		room = make([]Entry, to-from)
	}
	d := l.decoder
	d.pending, room = l.data[l.starts[from:to][0]:], room[:to-from]
	for i := range room {
		room[i].Line = 0
		_ = d.nextBinary(&room[i]) // ParseLog has decoded it.
	}
	return room
}

// A Checker tests template hashes many at a time. The zero value is ready for
// use, by one goroutine at a time.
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
	// Guess the hash from the first entry. Intact decides wherever that fails.
	first := entries[0].TemplateHash
	c.queue.SHA1 = len(first) >= sha1.Size && allZero(first[sha1.Size:]) && (len(first) == sha1.Size || !allZero(first))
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
