package validator

import (
	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
)

const relabelled = "the template's name does not fit the record's data, so the record may be judged as another file"

// templateCheck looks at the measurements as they arrive, for check 10.
type templateCheck struct {
	// at is the place in the log of the next measurement.
	at    uint64
	found findings
}

func (t *templateCheck) read(b *bulk.Block) {
	for _, m := range b.Measurements {
		if isRelabelled(m) {
			t.found.failAt(CheckTemplateName, t.at, t.at+1, relabelled)
		}
		t.at++
	}
}

// checkTemplates is check 10. A template's name says which field of a record is
// the digest and which is the file's name, and no PCR covers it. Without this
// check, an attacker could put a good digest into the signature of a bad file,
// and rename the template so that the signature is read as the digest.
func checkTemplates(t *templateCheck, tail []sml.Measurement) findings {
	t.read(&bulk.Block{Measurements: tail})
	return t.found
}

func isRelabelled(m sml.Measurement) bool {
	record, ok := recordOf(m)
	return ok && record.Relabelled()
}
