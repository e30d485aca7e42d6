package imalog

import (
	"bufio"
	"bytes"
	"io"
)

// textAhead is more than the longest name, so that where a piece of the input ends makes no difference.
const textAhead = 32 << 10

// ReadBlocks returns a function like [Reader.Read] that also takes an ASCII log, if that
// is just as a kernel wrote it. It gives the entries that [Parse] would. As soon as it meets
// other text, such as a prompt or an altered record, it gives [ErrNotBinary].
//
// Deprecated: Only dendro itself needs this.
func ReadBlocks(source io.Reader) func(b *Block, n int) error {
	r := bufio.NewReader(source)
	if start, _ := r.Peek(4); startsBinary(start) { // The reader meets any error again.
		return NewReader(r).Read
	}
	return (&textReader{r, Decoder{form: asciiForm}, make([]byte, readSize)}).read
}

type textReader struct {
	source  io.Reader
	decoder Decoder
	piece   []byte
}

func (r *textReader) read(b *Block, n int) error {
	d := &r.decoder
	for b.Entries = b.Entries[:0]; len(b.Entries) < n; {
		if len(d.pending) < textAhead && !d.final {
			size, err := r.source.Read(r.piece)
			if _, _ = d.Write(r.piece[:size]); err != nil && err != io.EOF {
				return err
			}
			d.final = err != nil
			continue
		}
		e, ok, _ := d.Next()
		switch {
		case ok && isCertain(&e):
			b.Entries = append(b.Entries, e)
		case !ok && d.final && len(d.pending) == 0 && d.records > 0:
			return nil
		default:
			return ErrNotBinary
		}
	}
	return nil
}

// isCertain reports whether an entry cannot be read in another way. A violation has no
// hash to show where it ends, and so must be of a single line.
func isCertain(e *Entry) bool {
	if !e.Violation {
		return e.Intact()
	}
	f, err := e.Fields()
	return err == nil && !bytes.ContainsAny(f.Name, "\r\n")
}
