package rpm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"example.com/dendro/internal/format/unpack"
)

const (
	leadSize    = 96
	leadMagic   = "\xed\xab\xee\xdb"
	headerMagic = "\x8e\xad\xe8\x01\x00\x00\x00\x00"
	entrySize   = 16

	maxTags   = 1<<16 - 1
	maxHeader = 128 << 20
)

// The types of a tag's values.
const (
	typeInt16   = 3
	typeInt32   = 4
	typeInt64   = 5
	typeString  = 6
	typeBinary  = 7
	typeStrings = 8
)

// header is a table of tags. A package has two: the signatures, and the one that they sign.
// A missing tag reads as empty. A malformed one does too, and sets err.
type header struct {
	raw     []byte // what a signature covers
	entries map[uint32]entry
	err     error
}

type entry struct {
	kind, count uint32
	data        []byte // to the end of the header
}

// readHeaders leaves r at the payload.
func readHeaders(r io.Reader) (signatures, main *header, err error) {
	var lead [leadSize]byte
	if _, err := io.ReadFull(r, lead[:]); string(lead[:4]) != leadMagic && (err == nil || isEnd(err)) {
		return nil, nil, errors.New("not an RPM package")
	} else if err != nil {
		return nil, nil, cut(err)
	}
	if signatures, err = readHeader(r); err != nil {
		return nil, nil, fmt.Errorf("the signature header: %w", err)
	}
	if _, err := io.CopyN(io.Discard, r, int64(-len(signatures.raw)&7)); err != nil {
		return nil, nil, cut(err)
	}
	if main, err = readHeader(r); err != nil {
		return nil, nil, fmt.Errorf("the header: %w", err)
	}
	return signatures, main, nil
}

func readHeader(r io.Reader) (*header, error) {
	var raw bytes.Buffer // It grows with the bytes that come, not with the size that is claimed.
	if _, err := io.CopyN(&raw, r, entrySize); err != nil {
		return nil, cut(err)
	}
	intro := raw.Bytes()
	tags, size := int64(binary.BigEndian.Uint32(intro[8:])), int64(binary.BigEndian.Uint32(intro[12:]))
	if !bytes.HasPrefix(intro, []byte(headerMagic)) {
		return nil, errors.New("it does not start as one")
	} else if tags > maxTags || size > maxHeader {
		return nil, fmt.Errorf("it is over the limit of %d tags or %d MiB", maxTags, maxHeader>>20)
	}
	if _, err := io.CopyN(&raw, r, tags*entrySize+size); err != nil {
		return nil, cut(err)
	}
	h := &header{raw: raw.Bytes(), entries: map[uint32]entry{}}
	table, data := h.raw[entrySize:][:tags*entrySize], h.raw[entrySize+tags*entrySize:]
	for ; len(table) > 0; table = table[entrySize:] {
		field := func(i int) uint32 { return binary.BigEndian.Uint32(table[4*i:]) }
		tag, offset := field(0), field(2)
		if int64(offset) > size {
			return nil, fmt.Errorf("tag %d lies outside it", tag)
		} else if h.has(tag) {
			return nil, fmt.Errorf("it has tag %d twice", tag)
		}
		h.entries[tag] = entry{kind: field(1), count: field(3), data: data[offset:]}
	}
	return h, nil
}

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

func cut(err error) error {
	if isEnd(err) {
		return errors.New("the package is cut short")
	}
	return err
}

func (h *header) has(tag uint32) bool {
	_, ok := h.entries[tag]
	return ok
}

// get returns a tag's entry if its values, of at least width bytes each, can fit.
func (h *header) get(tag uint32, width int64, rightKind bool) (entry, bool) {
	e, ok := h.entries[tag]
	if ok && (!rightKind || e.count > unpack.MaxEntries || int64(e.count)*width > int64(len(e.data))) {
		h.err = fmt.Errorf("tag %d of the header is malformed, or has over %d values", tag, unpack.MaxEntries)
		return e, false
	}
	return e, ok
}

func (h *header) bytes(tag uint32) []byte {
	if e, ok := h.get(tag, 1, h.entries[tag].kind == typeBinary); ok {
		return e.data[:e.count]
	}
	return nil
}

func (h *header) strings(tag uint32) []string {
	kind := h.entries[tag].kind
	e, ok := h.get(tag, 1, kind == typeString || kind == typeStrings)
	if !ok {
		return nil
	}
	values := make([]string, e.count)
	for i := range values {
		value, rest, ended := bytes.Cut(e.data, []byte{0})
		if !ended {
			h.err = fmt.Errorf("tag %d of the header is cut short", tag)
			return nil
		}
		values[i], e.data = string(value), rest
	}
	return values
}

// string returns a tag that has one value.
func (h *header) string(tag uint32) string { return strings.Join(h.strings(tag), "\x00") }

func (h *header) numbers(tag uint32) []uint64 {
	width := map[uint32]int{typeInt16: 2, typeInt32: 4, typeInt64: 8}[h.entries[tag].kind]
	e, ok := h.get(tag, int64(width), width > 0)
	if !ok {
		return nil
	}
	values := make([]uint64, e.count)
	for i := range values {
		for _, b := range e.data[i*width:][:width] {
			values[i] = values[i]<<8 | uint64(b)
		}
	}
	return values
}

func (h *header) number(tag uint32, fallback uint64) uint64 {
	if values := h.numbers(tag); len(values) > 0 {
		return values[0]
	}
	return fallback
}
