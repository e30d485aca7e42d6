package validator

import (
	"strings"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// bindsTail reports whether a PCR can vouch for records after the last
// checkpoint. It must be known as IMA's: anyone can write a record that gives
// the value of a register, or of a PCR that firmware extended.
func (a *audit) bindsTail(pcr int) bool {
	_, checkpointed := a.checkpointed.Replay.Values[pcr]
	return (pcr == imaPCR || checkpointed) && !a.ignores(pcr)
}

// judgeTail judges the records that rest on their PCR alone. That covers neither
// a template's name nor a violation's data, so whoever relays the evidence can change them.
func (a *audit) judgeTail(tail []sml.Measurement, log *items) error {
	first, _ := a.ima.First.IMA() // Without a first record, no format is the kernel's.
	violations := a.Violations
	for _, m := range tail {
		record, _ := m.IMA() // checkIMA has decoded it.
		decoded := fromRecord(record)
		// A format can make any field the name. A kernel has one format at most,
		// and writes the boot aggregate in it.
		if !record.Violation && !isNamedTemplate(record.Template) && record.Template != first.Template {
			decoded = fromRecord(imalog.Record{Data: record.Data})
			decoded.Name = []byte(record.Template)
			decoded.filed = decoded.Item
		}
		a.count(decoded.Item, a.options)
		if err := log.judgeLater(a.judge, decoded); err != nil {
			return err
		}
	}
	if n := a.Violations - violations; n > 0 && !a.judge.rules.integrityOnly() {
		a.limit("Nothing vouches for the names of the violations after the last checkpoint (%d).", n)
	}
	return nil
}

// isNamedTemplate tells the kernel's own templates, in which the digest and the
// name always come first, from a format such as "d-ng|n-ng|iuid".
func isNamedTemplate(template string) bool {
	return strings.HasPrefix(template, "ima") || template == "evm-sig"
}
