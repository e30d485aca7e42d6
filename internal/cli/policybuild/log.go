package policybuild

import (
	"crypto/sha1"
	"crypto/sha512"
	"encoding/asn1"
	"slices"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
)

// AddLog lists what an IMA log or evidence holds. It refuses a damaged one.
func (b *Builder) AddLog(in *load.Input) error {
	if in.Damage != nil {
		return in.Damage
	}
	for _, m := range in.All {
		var err error
		switch m.Kind() {
		case sml.KindIMA:
			if r, _ := m.IMA(); !sml.NamesAnchor(r) { // The loader has decoded it.
				fields, _ := r.Fields() // The item is opaque if this fails.
				err = b.addItem(sml.RecordSubject(r), fields.Buffer)
			}
		case sml.KindExec:
			if item := load.Subject(m); !slices.ContainsFunc(in.Forest.Anchors, item.IsAnchor) {
				err = b.addProgram(item)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// addProgram lists a file that ran, also under a data pattern, which would not pass it.
func (b *Builder) addProgram(item sml.Item) error {
	excluded, err := b.excluded.MatchExecuted(item.Name)
	if err == nil && !excluded && b.takes(item) {
		b.files.add(string(item.Name), item.Digest)
	}
	return err
}

func (b *Builder) addItem(item sml.Item, buffer []byte) error {
	name := string(item.Name)
	switch {
	case item.Class == sml.ClassViolation:
		excluded, err := b.excluded.Match(item.Name)
		if !excluded && err == nil {
			b.warn(LeftOut, "%s: left out a violation; it is a fault unless it is excluded", sml.Text(name))
		}
		return err
	case item.Class == sml.ClassOpaque:
		b.warn(LeftOut, "left out a record of the unknown template %s", sml.Text(name))
	case !b.takes(item):
	case item.Class == sml.ClassFile:
		return b.addFile([][]byte{item.Digest}, name)
	case isCertificate(buffer):
		b.keyrings.add(name, item.Digest)
	default:
		b.buffers.add(name, item.Digest)
	}
	return nil
}

// takes reports whether Keylime's schema has room for an item's digest, and warns if not.
func (b *Builder) takes(item sml.Item) bool {
	switch name, size := sml.Text(item.Name), len(item.Digest); {
	case size == 0:
		b.warn(LeftOut, "%s: left out, since the record has no digest", name)
	case size >= sha1.Size && size <= sha512.Size:
		return true
	case item.Algorithm == "":
		b.warn(LeftOut, "%s: left out, since Keylime takes no digest of %d bits", name, 8*size)
	default:
		b.warn(LeftOut, "%s: left out, since Keylime takes no %s digest", name, sml.Text(item.Algorithm))
	}
	return false
}

// isCertificate looks only at the outline, since the kernel loads certificates
// that crypto/x509 refuses.
func isCertificate(buffer []byte) bool {
	var outline struct {
		Body, Algorithm asn1.RawValue
		Signature       asn1.BitString
	}
	rest, err := asn1.Unmarshal(buffer, &outline)
	return err == nil && len(rest) == 0
}
