package validator

import (
	"example.com/dendro/sml"
)

const relabelled = "the template's name does not fit the record's data, so the record may be judged as another file"

// checkTemplates is check 10. A template's name says which field of a record is
// the digest and which is the file's name, and no PCR covers it. Without this
// check, an attacker could put a good digest into the signature of a bad file,
// and rename the template so that the signature is read as the digest.
func checkTemplates(e *sml.Evidence, tail []sml.Measurement) (found findings) {
	at := startOf(e)
	for _, measurements := range [][]sml.Measurement{e.Measurements, tail} {
		for _, m := range measurements {
			if isRelabelled(m) {
				found.failAt(CheckTemplateName, at, at+1, relabelled)
			}
			at++
		}
	}
	return found
}

func isRelabelled(m sml.Measurement) bool {
	if m.Kind() != sml.KindIMA {
		return false
	}
	record, err := m.IMA()
	return err == nil && record.Relabelled()
}
