package export

import (
	"crypto"
	"encoding/json"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// celEvent is a record of the TCG Canonical Event Log in JSON, as tpm2-tss has it.
type celEvent struct {
	// Number counts the records of one PCR, from 0.
	Number      uint64      `json:"recnum"`
	PCR         uint32      `json:"pcr"`
	Digests     []celDigest `json:"digests"`
	ContentType string      `json:"content_type"`
	Content     celTemplate `json:"content"`
}

// celDigest is what was extended, so a violation's is all ones.
type celDigest struct {
	Algorithm string  `json:"hashAlg"`
	Digest    sml.Hex `json:"digest"`
}

type celTemplate struct {
	Name string `json:"template_name"`
	// Data is what was hashed, so the name in an "ima" record is padded.
	Data sml.Hex `json:"template_data"`
}

// celEnd closes the array that the first record opens. A log is never empty.
const celEnd = "\n]\n"

func (l *Log) celEncoder(o Options) encoder {
	banks := []crypto.Hash{crypto.SHA1, crypto.SHA256}
	if o.Bank != 0 {
		banks = []crypto.Hash{crypto.Hash(o.Bank)}
	}
	before, counts := "[\n", map[uint32]uint64{}
	return func(dst []byte, r imalog.Record) ([]byte, error) {
		// Evidence can hold a template name that no kernel writes, and JSON would alter.
		if _, err := r.AppendBinary(dst); err != nil {
			return dst, err
		}
		event := celEvent{Number: counts[r.PCR], PCR: r.PCR, ContentType: "ima_template", Content: celTemplate{r.Template, r.Hashed()}}
		for _, bank := range banks {
			event.Digests = append(event.Digests, celDigest{bankNames[bank], l.extension(r, bank, o)})
		}
		encoded, err := json.Marshal(event)
		dst = append(append(dst, before...), encoded...)
		before = ",\n"
		counts[r.PCR]++
		return dst, err
	}
}
