package policybuild

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

// runSize is how many bytes of names and digests are sorted in memory.
const runSize = 16 << 20

// spilling is a listing of any size. It moves what it has to a temporary file, in sorted runs.
type spilling struct {
	listing
	limit int
	file  *os.File
	// ends are where the runs end in the file.
	ends []int64
}

func (s *spilling) spillIfFull() (err error) {
	if s.size < s.limit {
		return nil
	} else if s.file == nil {
		if s.file, err = os.CreateTemp("", "dendro-policy-"); err != nil {
			return fmt.Errorf("cannot sort the catalog's names in TMPDIR: %w", err)
		}
		_ = os.Remove(s.file.Name()) // Where an open file can be removed, a killed process leaves nothing.
	}
	out := bufio.NewWriterSize(s.file, 1<<16)
	var record []byte
	for name, pairs := range s.byName() {
		for _, p := range pairs {
			record = appendField(appendField(record[:0], name), s.digest(p))
			_, _ = out.Write(record) // Flush reports the error.
		}
	}
	if err := out.Flush(); err != nil {
		return fmt.Errorf("cannot sort the catalog's names in TMPDIR: %w", err)
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	s.ends, s.listing = append(s.ends, end), listing{pairs: s.pairs[:0]}
	return err
}

func appendField(to, field []byte) []byte {
	return append(binary.AppendUvarint(to, uint64(len(field))), field...)
}

func (s *spilling) close() {
	if s.file != nil {
		s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}

// cursor is at one pair of a sorted run. next moves it on, and returns io.EOF at the end.
type cursor struct {
	name, digest []byte
	next         func() error
}

func (c *cursor) compare(other *cursor) int {
	if order := bytes.Compare(c.name, other.name); order != 0 {
		return order
	}
	return bytes.Compare(c.digest, other.digest)
}

func (l *listing) cursor() *cursor {
	l.sort()
	c, rest := &cursor{}, l.pairs
	c.next = func() error {
		if len(rest) == 0 {
			return io.EOF
		}
		c.name, c.digest, rest = l.name(rest[0]), l.digest(rest[0]), rest[1:]
		return nil
	}
	return c
}

func (s *spilling) cursors() []*cursor {
	cursors, start := []*cursor{s.cursor()}, int64(0)
	for _, end := range s.ends {
		c, run := &cursor{}, bufio.NewReaderSize(io.NewSectionReader(s.file, start, end-start), 1<<15)
		c.next = func() (err error) {
			if c.name, err = readField(run, c.name); err == nil {
				c.digest, err = readField(run, c.digest)
			}
			return err
		}
		cursors, start = append(cursors, c), end
	}
	return cursors
}

func readField(r *bufio.Reader, buf []byte) ([]byte, error) {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, err
	}
	buf = slices.Grow(buf[:0], int(size))[:size]
	_, err = io.ReadFull(r, buf)
	return buf, err
}

// merge visits the pairs of all the cursors in order. One that several have comes several times.
func merge(cursors []*cursor, visit func(name, digest []byte)) error {
	var queue []*cursor // the least last
	advance := func(c *cursor) error {
		if err := c.next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		place, _ := slices.BinarySearchFunc(queue, c, func(queued, c *cursor) int { return c.compare(queued) })
		queue = slices.Insert(queue, place, c)
		return nil
	}
	for _, c := range cursors {
		if err := advance(c); err != nil {
			return err
		}
	}
	for len(queue) > 0 {
		least := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		visit(least.name, least.digest)
		if err := advance(least); err != nil {
			return err
		}
	}
	return nil
}
