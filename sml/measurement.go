package sml

import (
	"encoding/binary"
	"errors"
	"fmt"

	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// Hash is a SHA-256 value.
type Hash = treebuilder.Hash

// Kind says where a measurement came from.
type Kind byte

// The kinds of measurement.
const (
	KindIMA    Kind = 1
	KindExec   Kind = 2
	KindNotice Kind = 3
)

// String returns the kind's name.
func (k Kind) String() string { return nameOf("kind", byte(k), "ima", "exec", "notice") }

// nameOf names a value of a type that is numbered from 1, or else gives its number.
func nameOf(what string, value byte, names ...string) string {
	if value == 0 || int(value) > len(names) {
		return fmt.Sprintf("%s %d", what, value)
	}
	return names[value-1]
}

// Measurement is one entry of the log, in the encoding that the log tree
// hashes: its kind, then that kind's fields. Decoded values share its memory.
type Measurement []byte

// Kind returns the measurement's kind, or 0 if it is empty.
func (m Measurement) Kind() Kind {
	if len(m) == 0 {
		return 0
	}
	return Kind(m[0])
}

// Leaf returns the measurement's leaf in the log tree.
func (m Measurement) Leaf() Hash { return treebuilder.LeafHash(m) }

// AppendIMA appends the measurement of an IMA record to dst.
func AppendIMA(dst Measurement, r imalog.Record) Measurement {
	dst = binary.BigEndian.AppendUint32(append(dst, byte(KindIMA)), r.PCR)
	if r.Violation {
		dst = append(dst, 1)
	} else {
		dst = append(dst, 0)
	}
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(r.Template)))
	return append(append(dst, r.Template...), r.Data...)
}

// IMA decodes a measurement of KindIMA.
func (m Measurement) IMA() (imalog.Record, error) {
	const fixed = 8
	if m.Kind() != KindIMA || len(m) < fixed || m[5] > 1 {
		return imalog.Record{}, errors.New("not a well-formed IMA measurement")
	}
	end := fixed + int(binary.BigEndian.Uint16(m[6:]))
	if end > len(m) {
		return imalog.Record{}, errors.New("an IMA measurement ends within its template name")
	}
	return imalog.Record{
		PCR:       binary.BigEndian.Uint32(m[1:]),
		Violation: m[5] == 1,
		Template:  templateName(m[fixed:end]),
		Data:      m[end:],
	}, nil
}

// templateName converts without allocating for the usual names.
func templateName(b []byte) string {
	for _, name := range [...]string{"ima-ng", "ima-sig", "ima-buf"} {
		if string(b) == name {
			return name
		}
	}
	return string(b)
}

// cutCounted splits off a field that starts with its length in one byte.
func cutCounted(b []byte) (field, rest []byte, ok bool) {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return nil, nil, false
	}
	end := 1 + int(b[0])
	return b[1:end], b[end:], true
}

func appendCounted[T ~string | ~[]byte](dst []byte, field T) []byte {
	return append(append(dst, byte(len(field))), field...)
}
