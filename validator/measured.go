package validator

import (
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// measured is one measurement, decoded for judging.
type measured struct {
	// Item is what the measurement is judged as.
	sml.Item
	// filed is the item under which the inventory holds it. The two differ for some
	// IMA records: see sml.RecordSubject.
	filed             sml.Item
	signature, buffer []byte
}

// key returns the measurement's place in the inventory.
func (m *measured) key() treebuilder.Key { return m.filed.Key() }

func decode(m sml.Measurement) (measured, error) {
	if record, err := m.IMA(); err == nil {
		return fromRecord(record), nil
	}
	item, err := m.Item()
	return measured{Item: item, filed: item}, err
}

func fromRecord(r imalog.Record) measured {
	item := sml.RecordItem(r)
	if r.Template == "ima-ng" && item.Class == sml.ClassFile { // It has no other fields.
		return measured{Item: item, filed: item}
	}
	fields, _ := r.Fields() // The item's class tells of an error.
	m := measured{Item: item, filed: item, signature: fields.Signature, buffer: fields.Buffer}
	if item.Class != sml.ClassFile || fields.IsBuffer { // A plain file is its own subject, and need not be decoded again.
		m.Item = sml.RecordSubject(r)
	}
	return m
}
