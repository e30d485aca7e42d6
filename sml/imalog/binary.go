package imalog

import (
	"bytes"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"fmt"
)

// maxPCR is above any PCR that a rule can name. A larger index is damage.
const maxPCR = 255

// binaryState is what the first record tells about all of a binary log.
type binaryState struct {
	order    endian
	hashSize int // 0 until the first record
}

// endian is a byte order. Unlike a binary.ByteOrder, it costs no call.
type endian struct{ big bool }

func (e endian) Uint32(b []byte) uint32 {
	if e.big {
		return binary.BigEndian.Uint32(b)
	}
	return binary.LittleEndian.Uint32(b)
}

// detect finds the byte order and the width of the template hash at which the
// first record has a template name. Trying the narrowest first makes the answer
// independent of how much of the log has arrived.
func (s *binaryState) detect(b []byte) error {
	for _, size := range templateHashSizes {
		name := 4 + size + 4
		if len(b) < name {
			return errShort
		}
		for _, order := range [...]endian{{}, {big: true}} {
			n := order.Uint32(b[name-4:])
			if order.Uint32(b) > maxPCR || n > maxTemplateName {
				continue
			}
			end := name + int(n)
			if len(b) < end {
				return errShort
			}
			if validTemplateName(b[name:end]) {
				s.order, s.hashSize = order, size
				return nil
			}
		}
	}
	return errors.New("no PCR index and template name here; want a copy of binary_runtime_measurements or ascii_runtime_measurements")
}

func (d *Decoder) nextBinary(e *Entry) error {
	b := d.pending
	if d.binary.hashSize == 0 {
		if err := d.binary.detect(b); err != nil {
			return err
		}
	}
	order, hashEnd := d.binary.order, 4+d.binary.hashSize
	if len(b) < hashEnd+4 {
		return errShort
	}
	if e.PCR = order.Uint32(b); e.PCR > maxPCR {
		return fmt.Errorf("%d is not a PCR index; the log is damaged", e.PCR)
	}
	e.TemplateHash = b[4:hashEnd:hashEnd]
	e.Violation = allZero(e.TemplateHash)

	n := order.Uint32(b[hashEnd:])
	if n > maxTemplateName {
		return fmt.Errorf("a template name cannot have %d bytes; the log is damaged", n)
	}
	if b = b[hashEnd+4:]; len(b) < int(n) {
		return errShort
	}
	var ok bool
	if e.Template, ok = d.templateName(b[:n]); !ok {
		return fmt.Errorf("%.40q is not a template name; the log is damaged", b[:n])
	}

	var err error
	if e.Template == legacyTemplate {
		e.Data, b, err = cutLegacyData(b[n:], order, e.Violation)
	} else {
		e.Data, b, err = cutData(b[n:], order)
	}
	if err == nil {
		d.consume(len(d.pending) - len(b))
	}
	return err
}

func cutData(b []byte, order endian) (data, rest []byte, err error) {
	if len(b) < 4 {
		return nil, nil, errShort
	}
	n := order.Uint32(b)
	if n > maxRecord {
		return nil, nil, fmt.Errorf("%w (%d bytes); the log is damaged", errTooLarge, n)
	}
	if b = b[4:]; len(b) < int(n) {
		return nil, nil, errShort
	}
	return b[:n:n], b[n:], nil
}

// cutLegacyData is cutData for the "ima" template. Only here is a record ever
// copied: a big-endian name length is not hashed, so it is made little-endian
// to agree with the ASCII form.
func cutLegacyData(b []byte, order endian, violation bool) (data, rest []byte, err error) {
	size, err := legacyDigestSize(b, order, violation)
	if err != nil {
		return nil, nil, err
	}
	n := order.Uint32(b[size:])
	end := size + 4 + int(n)
	if len(b) < end {
		return nil, nil, errShort
	}
	data = b[:end:end]
	if order.big {
		data = bytes.Clone(data)
		binary.LittleEndian.PutUint32(data[size:], n)
	}
	return data, b[end:], nil
}

// legacyDigestSize finds the size of an "ima" record's digest, which the log
// does not give, from where the length of the name stands. A length has three
// zero bytes and a name has none, so the two cannot be mistaken.
func legacyDigestSize(b []byte, order endian, violation bool) (int, error) {
	sizes := []int{0, sha1.Size, md5Size}
	if !violation {
		sizes = sizes[1:]
	}
	for _, size := range sizes {
		if size == sha1.Size && endsWithShortMD5Record(b, order) {
			continue
		}
		if len(b) < size+4 {
			return 0, errShort
		}
		if n := order.Uint32(b[size:]); n < legacyNameWidth && (n > 0 || size > 0) {
			return size, nil
		}
	}
	return 0, errLegacyData
}

// endsWithShortMD5Record reports whether b, too short to show what follows a
// SHA-1 digest, holds an MD5 digest and a whole name.
func endsWithShortMD5Record(b []byte, order endian) bool {
	if len(b) < md5Size+4 || len(b) >= sha1.Size+4 {
		return false
	}
	n := order.Uint32(b[md5Size:])
	return n > 0 && n <= uint32(len(b)-md5Size-4)
}
