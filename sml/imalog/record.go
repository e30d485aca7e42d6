// Package imalog reads the measurement list of the Linux kernel's Integrity
// Measurement Architecture (IMA) and replays it against PCR values.
//
// It reads the binary form in either byte order, the ASCII form, and the
// per-bank files of both, and tells them apart by content. [Parse] takes a
// whole log, a [Decoder] one that is still growing, and a [Reader] a binary one
// that is too large to hold. Each gives an [Entry] for each record.
// [Record.Fields] returns its name and digest, and [Match] finds the entries
// that a PCR vouches for.
//
// A PCR covers a record's template data and nothing else. It does not cover
// the template's name, and for a violation it does not cover the data either.
package imalog

import (
	"bytes"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

const (
	maxRecord       = 16 << 20 // bytes of template data in one record
	maxTemplateName = 255
	defaultPCR      = 10

	// The original template has no field lengths, and is hashed with its name
	// padded to a fixed width.
	legacyTemplate  = "ima"
	legacyNameWidth = 256
)

// A Record is what the kernel measured, whichever form of the log it came
// from: all forms of one log give equal Records.
//
// One exception is beyond repair. The ASCII form has no hash from which to
// confirm a violation, so a violation whose name ends in a line break loses it.
type Record struct {
	PCR      uint32
	Template string // a name such as "ima-ng", or a format such as "d-ng|n-ng|iuid"

	// Data is the template data, byte for byte as the kernel hashed it. From a
	// big-endian kernel without ima_canonical_fmt, the lengths and numbers in it
	// are therefore big-endian, also when it is rebuilt from the ASCII form.
	//
	// For the "ima" template it is the digest, a little-endian 32-bit length
	// and the name, whatever the kernel's byte order. See [Record.Hashed].
	Data []byte

	// Violation marks a file that was open for writing while it was measured.
	// The kernel extends all ones for it, so no PCR vouches for its Data.
	Violation bool
}

// NewRecord returns the ima-ng record for PCR 10 that a little-endian kernel
// writes for a file. As in the kernel, spaces in the name become underscores.
//
// Deprecated: Only dendro itself needs this.
func NewRecord(algorithm string, digest []byte, name string) Record {
	le := binary.LittleEndian
	data := make([]byte, 0, len(algorithm)+len(digest)+len(name)+11)
	data = le.AppendUint32(data, uint32(len(algorithm)+2+len(digest)))
	data = append(append(append(data, algorithm...), ':', 0), digest...)
	data = le.AppendUint32(data, uint32(len(name)+1))
	data = append(append(data, bytes.ReplaceAll([]byte(name), []byte(" "), []byte("_"))...), 0)
	return Record{PCR: defaultPCR, Template: "ima-ng", Data: data}
}

// Hashed returns the bytes that the kernel hashed. That is Data itself, except
// for the "ima" template, where it is the digest and the name padded with zeros
// to 256 bytes.
func (r Record) Hashed() []byte {
	if r.Template != legacyTemplate {
		return r.Data
	}
	return r.hashed(new(legacyBuffer))
}

type legacyBuffer [sha1.Size + legacyNameWidth]byte

// hashed is Hashed with the room for padding, all zeros, given by the caller.
func (r Record) hashed(room *legacyBuffer) []byte {
	if r.Template != legacyTemplate {
		return r.Data
	}
	digest, name, ok := splitLegacy(r.Data)
	if !ok {
		return r.Data
	}
	copy(room[copy(room[:], digest):], name)
	return room[:len(digest)+legacyNameWidth]
}

// splitLegacy takes the data of an "ima" record apart. The digest is SHA-1 or
// MD5, or missing in the violations of some kernels.
func splitLegacy(data []byte) (digest, name []byte, ok bool) {
	for _, size := range [...]int{sha1.Size, md5Size, 0} {
		n := len(data) - size - 4
		if n >= 0 && n < legacyNameWidth && binary.LittleEndian.Uint32(data[size:]) == uint32(n) {
			return data[:size:size], data[size+4:], true
		}
	}
	return nil, nil, false
}

// AppendBinary appends the record in the kernel's little-endian binary form,
// with the SHA-1 template hash. Data goes out as it is, even if big-endian,
// because the hash covers it. A record that could not be read back is an error.
func (r Record) AppendBinary(dst []byte) ([]byte, error) {
	if !validTemplateName([]byte(r.Template)) {
		return dst, fmt.Errorf("template name %.40q is not 1 to %d printable characters", r.Template, maxTemplateName)
	}
	if r.PCR > maxPCR {
		return dst, fmt.Errorf("%d is not a PCR index", r.PCR)
	}
	if len(r.Data) > maxRecord {
		return dst, errTooLarge
	}
	legacy := r.Template == legacyTemplate
	if legacy {
		digest, _, ok := splitLegacy(r.Data)
		size, err := legacyDigestSize(r.Data, endian{}, r.Violation)
		if !ok || err != nil || size != len(digest) {
			return dst, errLegacyData
		}
	}
	var hash [sha1.Size]byte
	if !r.Violation {
		var room legacyBuffer
		hash = sha1.Sum(r.hashed(&room))
	}
	le := binary.LittleEndian
	dst = append(le.AppendUint32(dst, r.PCR), hash[:]...)
	dst = append(le.AppendUint32(dst, uint32(len(r.Template))), r.Template...)
	if !legacy {
		dst = le.AppendUint32(dst, uint32(len(r.Data)))
	}
	return append(dst, r.Data...), nil
}

var (
	errTooLarge   = errors.New("the record is larger than 16 MiB")
	errLegacyData = errors.New(`the data of the "ima" template is not a digest and a name of at most 255 bytes`)
)

func validTemplateName(name []byte) bool {
	unprintable := slices.ContainsFunc(name, func(c byte) bool { return c <= ' ' || c > '~' })
	return !unprintable && len(name) > 0 && len(name) <= maxTemplateName
}

// An Entry is a record as one log file shows it.
type Entry struct {
	Record
	TemplateHash []byte // SHA-1, or as wide as the bank in a per-bank file; zeros for a violation
	Line         int    // where the record starts in an ASCII log, from 1; 0 in a binary log
}

// Intact reports whether the template hash matches the data: as SHA-1, as the
// SHA-2, SHA-3 or SM3 hash of its width, or as SHA-1 padded with zeros. A violation
// is intact. This detects damage, not forgery: only a PCR vouches for a record.
func (e Entry) Intact() bool {
	if e.Violation {
		return allZero(e.TemplateHash)
	}
	var room legacyBuffer
	return hashMatches(e.TemplateHash, e.hashed(&room))
}

func allZero(b []byte) bool {
	for _, c := range b {
		if c != 0 {
			return false
		}
	}
	return true
}
