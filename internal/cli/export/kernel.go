package export

import (
	"cmp"
	"crypto"
	"crypto/sha1"
	"encoding/binary"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// legacyTemplate has no lengths in its data but that of the name.
const legacyTemplate = "ima"

// templateHash returns the hash that the kernel's file for the bank shows.
func (l *Log) templateHash(r imalog.Record, o Options) []byte {
	bank := cmp.Or(crypto.Hash(o.Bank), crypto.SHA1)
	if r.Violation {
		return make([]byte, bank.Size())
	}
	return l.extension(r, bank, o)
}

func (l *Log) asciiEncoder(o Options) encoder {
	return func(dst []byte, r imalog.Record) ([]byte, error) {
		text, err := imalog.Entry{Record: r, TemplateHash: l.templateHash(r, o)}.AppendASCII(dst)
		if err == nil && o.Terminal {
			text = append(append(dst, sml.Text(text[len(dst):len(text)-1]).String()...), '\n')
		}
		return text, err
	}
}

// binaryEncoder starts from the little-endian form with SHA-1.
func (l *Log) binaryEncoder(o Options) encoder {
	big := l.bigEndian()
	return func(dst []byte, r imalog.Record) ([]byte, error) {
		const hash = 4 // It follows the PCR's index.
		out, err := r.AppendBinary(dst)
		if err != nil {
			return dst, err
		}
		if big {
			turn(out[len(dst):], r)
		}
		return slices.Replace(out, len(dst)+hash, len(dst)+hash+sha1.Size, l.templateHash(r, o)...), nil
	}
}

// bigEndian reports whether the kernel was, without ima_canonical_fmt. The first
// length in a record's data shows it.
func (l *Log) bigEndian() bool {
	for _, r := range l.Records {
		if size := uint32(len(r.Data)); r.Template != legacyTemplate && size >= 4 {
			return binary.LittleEndian.Uint32(r.Data) > size && binary.BigEndian.Uint32(r.Data) <= size
		}
	}
	return false
}

// turn makes big-endian the three numbers of a record that no hash covers: the
// PCR's index, and the lengths of the template's name and of what ends the record.
func turn(encoded []byte, r imalog.Record) {
	last := r.Data
	if r.Template == legacyTemplate {
		fields, _ := r.Fields() // AppendBinary has taken the data apart.
		last = fields.Name
	}
	for _, at := range [...]int{0, 4 + sha1.Size, len(encoded) - len(last) - 4} {
		slices.Reverse(encoded[at : at+4])
	}
}
