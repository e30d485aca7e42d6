package imalog

import (
	"errors"
	"io"

	"example.com/dendro/internal/format/input"
)

// ErrNotBinary says that a [Reader] was given what only [Parse] can read, or
// name: an ASCII log, one in gzip, or another kind of file.
var ErrNotBinary = errors.New("not a binary IMA log")

const (
	readSize = 64 << 10
	// lookAhead is more than it takes to be sure of an "ima" record's digest size.
	lookAhead = 512
)

// A Reader decodes a binary log of any length in little memory. It gives the
// entries and the errors that [Parse] would.
type Reader struct {
	source  io.Reader
	decoder Decoder
}

// NewReader returns a reader of the binary log in source.
func NewReader(source io.Reader) *Reader {
	return &Reader{source, Decoder{form: binaryForm}}
}

// A Block is a run of entries, with the memory that they point into.
type Block struct {
	Entries []Entry
	data    []byte
}

// Read overwrites b with the next n entries, or with fewer if the log ends. It
// keeps the rest of what it has read in b, so b may be read by other goroutines
// but changed only by Read. After an error the Reader is of no further use.
func (r *Reader) Read(b *Block, n int) error {
	if cap(b.Entries) < n {
		b.Entries = make([]Entry, n)
	}
	b.Entries = b.Entries[:n]
	d := &r.decoder
	b.data = append(b.data[:0], d.pending...)
	d.pending = b.data
	for i := 0; i < n; {
		err := errShort
		if len(d.pending) >= lookAhead || d.final {
			if d.records == 0 && !isPlainBinary(d.pending) {
				return ErrNotBinary
			}
			err = d.nextBinary(&b.Entries[i])
		}
		switch short := err != nil && errors.Is(err, errShort); {
		case err == nil:
			i++
			d.records++
		case short && !d.final:
			if err := r.fill(b); err != nil {
				return err
			}
		case short && len(d.pending) == 0:
			b.Entries = b.Entries[:i]
			return nil
		default:
			return d.placed(err)
		}
	}
	return nil
}

func isPlainBinary(head []byte) bool {
	return startsBinary(head) && input.IsPlain(head) && input.Mismatch(head, input.IMALog) == nil
}

// fill adds to the pending input, which is the end of b.data.
func (r *Reader) fill(b *Block) error {
	d := &r.decoder
	if cap(b.data)-len(b.data) < readSize { // Earlier entries keep the old array.
		b.data = append(make([]byte, 0, 2*cap(b.data)+4*readSize), d.pending...)
	}
	start := len(b.data) - len(d.pending)
	n, err := r.source.Read(b.data[len(b.data):][:readSize])
	b.data = b.data[:len(b.data)+n]
	d.pending = b.data[start:]
	if d.final = err == io.EOF; d.final {
		return nil
	}
	return err
}
