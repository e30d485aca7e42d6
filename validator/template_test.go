package validator_test

import (
	"crypto"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

func TestRelabelledRecordFails(t *testing.T) {
	const goodDigest = "\x03twenty bytes of SHA1"
	good := []imalog.Record{imalog.NewRecord("sha1", []byte(goodDigest[:20]), "/usr/bin/sh"), et.File("/usr/bin/ls", "ls")}
	for template, record := range map[string]imalog.Record{
		"buf|n-ng|d":        withField(et.File("/usr/bin/sh", "bad"), "", goodDigest[:20]),
		"d-ng|n-ng|d-ng":    withField(et.File("/usr/bin/sh", "bad"), "", "sha1:\x00"+goodDigest[:20]),
		"d-modsig|n-ng|d":   withField(et.File("/usr/bin/sh", "bad"), "", goodDigest[:20]),
		"d-ng|buf|n-ng":     withField(et.File("/bad", "ls"), "", "/usr/bin/ls\x00"),
		"d-ng|n-ng|n-ng":    withField(et.File("/bad", "ls"), "", "/usr/bin/ls\x00"),
		"d-ng|xattrnames|n": withField(et.File("/bad", "ls"), "", "/usr/bin/ls\x00"),
	} {
		t.Run(template, func(t *testing.T) {
			record.Template = template
			w := running(record)
			for _, wanted := range []validator.Wanted{{Policy: policyOf(good)}, {Reference: referenceOf(good)}, {}} {
				wantOnly(t, w.attest(rules(wanted), validator.Options{}), validator.CheckTemplateName, "does not fit")
			}
			if v := w.attest(rules(validator.Wanted{Policy: policyOf(good)}), fastMode); v.OK {
				t.Errorf("fast: got %+v", v)
			}
			if _, tamper, _ := validator.Inspect(evidence(w.Machine)); len(tamper) != 1 {
				t.Errorf("inspected: got %+v", tamper)
			}
			entry := imalog.Entry{Record: record, TemplateHash: record.AppendExtension(nil, crypto.SHA1, imalog.Native)}
			if v := must(validator.Replay([]imalog.Entry{entry}, validator.ReplayOptions{})); v.OK || v.Tamper[0].Check != validator.CheckTemplateName {
				t.Errorf("replayed: got %+v", v)
			}
			m := machine()
			tail := []sml.Measurement{m.Extend(record)}
			e := evidence(m)
			e.Tail = tail
			wantOnly(t, audit(t, e, options(m)), validator.CheckTemplateName, "does not fit")
		})
	}
}
