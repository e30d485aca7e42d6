// Package bulk reads evidence as a stream, so that memory does not grow with it.
// The bulk of evidence is its measurements and its tree. A [Stream] gives all
// else at once, and then the measurements in blocks. It checks the form, not
// the content.
//
// json.go and skim.go read an evidence file, and nodes.go compares the stored
// tree. compact.go has the encoding that agents send on request, and reply.go tells
// the two apart. feed.go has several readers go through one stream, and leaves.go hashes a block for them.
package bulk

import (
	"errors"
	"io"
	"slices"

	"example.com/dendro/sml"
)

// BlockSize is the most measurements that a block holds.
const BlockSize = 2048

// blockBytes ends a block early.
const blockBytes = 256 << 10

// Block is a run of measurements, with their memory. The zero value is ready for use.
type Block struct {
	// Measurements are valid until the block is filled again, and must not be changed.
	Measurements []sml.Measurement
	// Start counts the stream's measurements before these.
	Start int
	data  []byte
}

// add takes the bytes from start on as a measurement. Those before it stay
// valid if data has moved.
func (b *Block) add(start int) {
	b.Measurements = append(b.Measurements, b.data[start:len(b.data):len(b.data)])
}

func (b *Block) full() bool { return len(b.Measurements) >= BlockSize || len(b.data) >= blockBytes }

// source is the bulk in one of its forms.
type source interface {
	// fill adds the next measurements to an empty block, and none after the last.
	fill(*Block) error
	rewind()
	// stored returns the nodes of the log tree, from the first.
	stored() *Nodes
}

// Stream is evidence that is being read, by one goroutine at a time.
type Stream struct {
	// Head has all but Measurements and Tree.
	Head *sml.Evidence
	// Lean says that the tree and the steps' Written were left out by agreement, and that
	// the log is whole. A validator computes both, and needs the stored ones only to place tamper.
	Lean bool

	source  source
	begun   bool
	given   int
	closers []io.Closer
}

// Of returns a stream of evidence that is in memory.
func Of(e *sml.Evidence) *Stream {
	head := *e
	head.Measurements, head.Tree = nil, nil
	return &Stream{Head: &head, source: &held{whole: e}}
}

// Held returns the evidence if all of it is in memory, and otherwise nil.
func (s *Stream) Held() *sml.Evidence {
	if h, ok := s.source.(*held); ok {
		return h.whole
	}
	return nil
}

// Next fills b with one or more measurements. After the last it returns io.EOF.
func (s *Stream) Next(b *Block) error {
	b.Measurements, b.Start, b.data = b.Measurements[:0], s.given, b.data[:0]
	s.begun = true
	if err := s.source.fill(b); err != nil {
		return err
	} else if len(b.Measurements) == 0 {
		return io.EOF
	}
	s.given += len(b.Measurements)
	return nil
}

// Len returns the number of measurements, if they are in memory or have been read to their end.
func (s *Stream) Len() int {
	if e := s.Held(); e != nil {
		return len(e.Measurements)
	}
	return s.given
}

// Rewind has Next start again. A file that someone writes to may then give other
// measurements, and a reply that was not kept gives an error.
func (s *Stream) Rewind() {
	if s.begun {
		s.source.rewind()
	}
	s.begun, s.given = false, 0
}

// Each passes all the measurements to visit, from the start. Each is valid only during the call.
func (s *Stream) Each(visit func(sml.Measurement)) error {
	return s.Feed(func(b *Block) {
		for _, m := range b.Measurements {
			visit(m)
		}
	})
}

// Check reads all of the evidence, and returns an error if it is malformed.
func (s *Stream) Check() error {
	if err := s.Feed(); err != nil || s.Lean {
		return err
	}
	_, err := s.Stored().Same()
	return err
}

// Whole returns all of the evidence in memory. A lean stream's lacks what was left out.
func (s *Stream) Whole() (*sml.Evidence, error) {
	if e := s.Held(); e != nil {
		return e, nil
	}
	s.Rewind()
	e := *s.Head
	var b Block
	err := s.Next(&b)
	for ; err == nil; err = s.Next(&b) {
		e.Measurements = append(e.Measurements, b.Measurements...)
		b.data = make([]byte, 0, len(b.data)+len(b.data)/16)
	}
	if err != io.EOF { //nolint:errorlint // A reply that breaks off may wrap it.
		return nil, err
	} else if e.Tree, err = s.Stored().all(); err != nil {
		return nil, err
	}
	return &e, nil
}

// Lend returns the stream for a reader that closes it, while s stays open.
func (s *Stream) Lend() *Stream {
	s.Rewind()
	lent := *s
	s.begun, lent.closers = true, nil
	return &lent
}

// Close frees what the stream reads from. Head and the blocks stay valid.
func (s *Stream) Close() (err error) {
	for _, c := range slices.Backward(s.closers) {
		err = errors.Join(err, c.Close())
	}
	s.closers = nil
	return err
}

// held is bulk in memory.
type held struct {
	whole *sml.Evidence
	given int
}

func (h *held) fill(b *Block) error {
	rest := h.whole.Measurements[min(h.given, len(h.whole.Measurements)):]
	b.Measurements = append(b.Measurements, rest[:min(len(rest), BlockSize)]...)
	h.given += len(b.Measurements)
	return nil
}

func (h *held) rewind()        { h.given = 0 }
func (h *held) stored() *Nodes { return &Nodes{size: len(h.whole.Tree), next: h.whole.Tree} }
