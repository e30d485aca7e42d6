package policybuild

import (
	"crypto/sha1"
	"crypto/sha512"
	"encoding/asn1"
	"fmt"
	"slices"

	"example.com/dendro/internal/input"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// AddLog lists what an IMA log or evidence holds. It does not check a quote. A
// record that does not match its own hash gives [input.ErrTamper].
func (b *Builder) AddLog(data []byte) error {
	_, err := input.Parse(data, input.IMALog|input.Evidence, func(data []byte) (struct{}, error) {
		if object, ok := input.JSON(data); ok {
			return struct{}{}, b.addEvidence(object)
		}
		return struct{}{}, b.addIMALog(data)
	})
	return err
}

func (b *Builder) addIMALog(data []byte) error {
	entries, err := imalog.Parse(data)
	if err != nil {
		return err
	}
	for i, e := range entries {
		if !e.Intact() {
			return fmt.Errorf("%w: record %d does not match its template hash, so the log is damaged or altered", input.ErrTamper, i+1)
		}
		if err := b.addRecord(e.Record); err != nil {
			return err
		}
	}
	return nil
}

func (b *Builder) addEvidence(data []byte) error {
	evidence, err := sml.ParseEvidence(data)
	if err != nil {
		return err
	}
	if evidence.From != nil {
		b.warn(LeftOut, "the evidence holds only the end of a log, so the policy lacks what came before")
	}
	for i, m := range slices.Concat(evidence.Measurements, evidence.Tail) {
		if err := b.addMeasurement(m); err != nil {
			return fmt.Errorf("measurement %d: %w", i, err)
		}
	}
	return nil
}

func (b *Builder) addMeasurement(m sml.Measurement) error {
	if m.Kind() == sml.KindIMA {
		r, err := m.IMA()
		if err != nil {
			return err
		}
		return b.addRecord(r)
	}
	item, err := m.Item()
	if err != nil {
		return err
	}
	return b.addItem(item, nil)
}

func (b *Builder) addRecord(r imalog.Record) error {
	if sml.NamesAnchor(r) {
		return nil
	}
	fields, _ := r.Fields() // The item is opaque if this fails.
	return b.addItem(sml.RecordItem(r), fields.Buffer)
}

func (b *Builder) addItem(item sml.Item, buffer []byte) error {
	name := string(item.Name)
	switch {
	case item.Class == sml.ClassNotice:
	case item.Class == sml.ClassViolation:
		wanted, err := b.wants(name)
		if wanted && err == nil {
			b.warn(LeftOut, "%s: left out a violation; it is a fault unless it is excluded", sml.Text(name))
		}
		return err
	case item.Class == sml.ClassOpaque:
		b.warn(LeftOut, "left out a record of the unknown template %s", sml.Text(name))
	case len(item.Digest) < sha1.Size || len(item.Digest) > sha512.Size:
		b.warn(LeftOut, "%s: left out, since Keylime takes no %s digest", sml.Text(name), sml.Text(item.Algorithm))
	case item.Class == sml.ClassFile:
		return b.addFile([][]byte{item.Digest}, name)
	case isCertificate(buffer):
		b.keyrings.add(name, item.Digest)
	default:
		b.buffers.add(name, item.Digest)
	}
	return nil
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
