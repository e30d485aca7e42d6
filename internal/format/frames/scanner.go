// Package frames stores byte strings in an append-only file: a header line
// that names the format and its version, then each string behind its length.
package frames

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// MaxFrame bounds one frame. It is above the largest IMA record.
const MaxFrame = 17 << 20

// Format names what a file holds.
type Format struct {
	Name    string
	Version int
}

// Header returns the line that starts a file of this format.
func (f Format) Header() string { return fmt.Sprintf("%s %d\n", f.Name, f.Version) }

// Check returns an error unless r starts with the format's header.
func (f Format) Check(r io.ReaderAt) error {
	buf := make([]byte, len(f.Name)+12)
	n, err := r.ReadAt(buf, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if strings.HasPrefix(string(buf[:n]), f.Header()) {
		return nil
	}
	line, _, _ := strings.Cut(string(buf[:n]), "\n")
	if rest, ok := strings.CutPrefix(line, f.Name+" "); ok {
		if version, err := strconv.Atoi(rest); err == nil && version != f.Version {
			return f.Refuse(version)
		}
	}
	return fmt.Errorf("not a %s file", f.Name)
}

// Refuse returns the error for a version that this program cannot read.
func (f Format) Refuse(version int) error {
	if version < f.Version {
		return fmt.Errorf("%s version %d does not exist", f.Name, version)
	}
	return fmt.Errorf("%s version %d is newer than this program, which reads version %d: upgrade dendro", f.Name, version, f.Version)
}

// Scanner reads frames in order.
type Scanner struct {
	r      *bufio.Reader
	frame  []byte
	offset int64
}

// NewScanner reads the frames that lie in r from offset up to end.
func NewScanner(r io.ReaderAt, offset, end int64) *Scanner {
	size := int(min(max(end-offset, 16), 64<<10))
	return &Scanner{r: bufio.NewReaderSize(io.NewSectionReader(r, offset, end-offset), size), offset: offset}
}

// Offset returns the position after the last whole frame.
func (s *Scanner) Offset() int64 { return s.offset }

// Next returns a frame, which is valid until the next call. The error is
// io.EOF after the last frame and io.ErrUnexpectedEOF within one.
func (s *Scanner) Next() ([]byte, error) {
	s.frame = slices.Grow(s.frame[:0], 4)[:4]
	if _, err := io.ReadFull(s.r, s.frame); err != nil {
		return nil, err
	}
	n := binary.BigEndian.Uint32(s.frame)
	if n == 0 || n > MaxFrame {
		return nil, fmt.Errorf("byte %d: a record of %d bytes is impossible", s.offset, n)
	}
	s.frame = slices.Grow(s.frame[:0], int(n))[:n]
	if _, err := io.ReadFull(s.r, s.frame); err != nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return nil, err
	}
	s.offset += 4 + int64(n)
	return s.frame, nil
}
