package bulk

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/klauspost/compress/s2"

	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// Compact names the encoding that "Compact evidence" in docs/reference/formats.md
// describes. A reply in it starts with this line.
const Compact = "dendro-compact 1"

// The tags of its parts, in their order.
const (
	tagHead         = 'h'
	tagStep         = 's'
	tagMeasurements = 'm'
	tagEnd          = 'e'
)

const (
	// partBytes ends a part of measurements, which the last one may overrun. Snappy is quickest below 64 KiB.
	partBytes = 60 << 10
	// maxPart has room for the longest measurement after that.
	maxPart = frames.MaxFrame + 1<<20
	// maxRatio is above what Snappy can reach.
	maxRatio = 22
)

// WriteCompact encodes the evidence of a whole log. Its steps and
// measurements come from the arguments, and must be unset in head.
func WriteCompact(w io.Writer, head *sml.Evidence, steps iter.Seq2[sml.Step, error], measurements iter.Seq2[sml.Measurement, error]) error {
	out := bufio.NewWriterSize(w, 32<<10)
	part := func(tag byte, content []byte) error {
		_, _ = out.Write(binary.AppendUvarint(append(out.AvailableBuffer(), tag), uint64(len(content))))
		_, err := out.Write(content) // A bufio.Writer keeps its first error.
		return err
	}
	var file bytes.Buffer
	if err := head.Encode(&file); err != nil {
		return err
	}
	_, _ = out.WriteString(Compact + "\n")
	_ = part(tagHead, file.Bytes())

	var plain, packed []byte
	for step, err := range steps {
		if step.Written = nil; err == nil {
			plain, err = step.AppendBinary(plain[:0])
		}
		if err == nil {
			err = part(tagStep, plain)
		}
		if err != nil {
			return err
		}
	}
	plain, count := plain[:0], 0
	flush := func() error {
		packed = s2.EncodeSnappy(packed[:cap(packed)], plain)
		plain, count = plain[:0], 0
		return part(tagMeasurements, packed)
	}
	for m, err := range measurements {
		plain = append(binary.AppendUvarint(plain, uint64(len(m))), m...)
		if count++; err == nil && (len(plain) >= partBytes || count == BlockSize) {
			err = flush()
		}
		if err != nil {
			return err
		}
	}
	if count > 0 {
		_ = flush()
	}
	_ = part(tagEnd, nil)
	return out.Flush()
}

// compactBulk reads that encoding.
type compactBulk struct {
	r *bufio.Reader
	// kept is nil if the reply can be read only once.
	kept *input.File
	// limit bounds place.size.
	limit int64
	// start is the place before the measurements.
	place, start place
	part         []byte
	err          error
}

// place says how far a reply has been read.
type place struct {
	offset int64
	// size is the bytes so far once they are unpacked, and elements the steps and measurements among them.
	size     int64
	elements int
}

// open reads up to the measurements.
func (c *compactBulk) open() (*sml.Evidence, error) {
	n, _ := c.r.Discard(len(Compact) + 1) // The caller has seen it.
	c.place.offset = int64(n)
	if tag, err := c.next(); err != nil {
		return nil, err
	} else if tag != tagHead || !bytes.HasPrefix(c.part, []byte{'{'}) { // The parser would unpack gzip.
		return nil, c.malformed("it does not start with its head")
	}
	head, err := sml.ParseEvidence(c.part)
	if err != nil {
		return nil, c.malformed("%w", err)
	} else if len(head.Steps)+len(head.Measurements)+len(head.Tree) > 0 || head.From != nil {
		return nil, c.malformed("its head has steps, measurements, a tree or a cursor")
	}
	for c.part = nil; ; {
		if tag, err := c.r.Peek(1); err != nil || tag[0] != tagStep {
			c.start = c.place
			return head, nil // The next part has any error.
		}
		var step sml.Step
		if _, err := c.next(); err != nil {
			return nil, err
		} else if err := step.UnmarshalBinary(c.part); err != nil || len(step.Written) > 0 {
			return nil, c.malformed("step %d cannot be read", len(head.Steps))
		} else if err := c.count(0, 1); err != nil {
			return nil, err
		}
		head.Steps = append(head.Steps, step)
	}
}

// next reads a part. It takes memory only for the bytes that have come.
func (c *compactBulk) next() (tag byte, err error) {
	var size uint64
	if tag, err = c.ReadByte(); err == nil {
		size, err = binary.ReadUvarint(c)
	}
	if err == nil && size > uint64(c.limit) {
		return 0, c.overLimit()
	}
	for c.part = c.part[:0]; err == nil && uint64(len(c.part)) < size; {
		start := len(c.part)
		more := int(min(size-uint64(start), uint64(max(start, partBytes))))
		c.part = slices.Grow(c.part, more)[:start+more]
		_, err = io.ReadFull(c.r, c.part[start:])
	}
	if err == io.EOF || err == io.ErrUnexpectedEOF { //nolint:errorlint // A reply that breaks off says so itself.
		return 0, c.malformed("it is cut short")
	} else if err != nil {
		return 0, err
	}
	c.place.offset += int64(size)
	return tag, c.count(int64(size), 0)
}

// ReadByte implements [io.ByteReader], and keeps the offset.
func (c *compactBulk) ReadByte() (byte, error) {
	c.place.offset++
	return c.r.ReadByte()
}

// count holds the reply to the bounds that a file has.
func (c *compactBulk) count(size int64, elements int) error {
	c.place.size, c.place.elements = c.place.size+size, c.place.elements+elements
	if c.place.size > c.limit {
		return c.overLimit()
	} else if most := document.MostElements(int(c.place.size)); c.place.elements > most {
		return c.malformed("its lists are over the limit of %d elements for its size", most)
	}
	return nil
}

func (c *compactBulk) overLimit() error {
	return fmt.Errorf("the evidence unpacks to more than the limit of %d bytes", c.limit)
}

func (c *compactBulk) malformed(format string, args ...any) error {
	return fmt.Errorf("the compact evidence is malformed near byte %d: %w", c.place.offset, fmt.Errorf(format, args...))
}

func (c *compactBulk) fill(b *Block) error {
	if c.err == nil {
		c.err = c.unpack(b)
	}
	if c.err == io.EOF { //nolint:errorlint // It is unpack's own.
		return nil
	}
	return c.err
}

// unpack reads one part of measurements, and returns io.EOF at the end of a whole reply.
func (c *compactBulk) unpack(b *Block) error {
	tag, err := c.next()
	if err != nil {
		return err
	} else if tag == tagEnd && len(c.part) == 0 {
		if _, err := c.r.ReadByte(); err != nil {
			return err
		}
		return c.malformed("it goes on after its end")
	}
	size, err := s2.DecodedLen(c.part)
	if tag != tagMeasurements || err != nil || size == 0 || size > min(maxPart, maxRatio*len(c.part)) {
		return c.malformed("want a part of measurements")
	} else if b.data, err = s2.Decode(slices.Grow(b.data, size)[:size], c.part); err != nil {
		return c.malformed("%w", err)
	}
	for rest := b.data; len(rest) > 0; {
		length, n := binary.Uvarint(rest)
		if n <= 0 || length > uint64(len(rest)-n) || len(b.Measurements) == BlockSize {
			return c.malformed("a part does not divide into up to %d measurements", BlockSize)
		}
		b.Measurements, rest = append(b.Measurements, rest[n:][:length:length]), rest[n:][length:]
	}
	return c.count(int64(size-len(c.part)), len(b.Measurements))
}

func (c *compactBulk) rewind() {
	if c.kept == nil {
		c.err = errors.New("the evidence was not kept, and cannot be read again")
		return
	}
	c.r.Reset(c.kept.From(c.start.offset))
	c.place, c.err = c.start, nil
}

func (c *compactBulk) stored() *Nodes { return &Nodes{} }
