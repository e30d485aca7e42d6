package validator_test

import (
	"crypto/sha512"
	"encoding/binary"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// logged returns a machine with a SHA-256 boot aggregate, and then these records.
func logged(records ...imalog.Record) *et.Machine {
	m := et.New(1)
	m.Measure(records...)
	m.Checkpoint()
	return m
}

func verityRecord() imalog.Record {
	r := imalog.Record{PCR: 10, Template: "ima-ngv2"}
	for _, field := range []string{"verity:sha256:\x00" + strings.Repeat("v", 32), "/verity\x00"} {
		r.Data = append(binary.LittleEndian.AppendUint32(r.Data, uint32(len(field))), field...)
	}
	return r
}

func TestAbsenceIsProvedOnlyAmongDigestsOfOneKind(t *testing.T) {
	sum := sha512.Sum512([]byte("x"))
	narrow, wide := et.File("/narrow", ""), imalog.NewRecord("sha512", sum[:], "/wide")
	opaque := et.Files(99, 100)[0]
	opaque.Template = "unheard-of"
	for want, m := range map[string]*et.Machine{
		"its files were measured with sha512": logged(wide),
		"it has no file's digest":             logged(),
		"that of /wide with sha512":           logged(narrow, wide),
		"that of /verity with verity:sha256":  logged(narrow, verityRecord()),
		"the template unheard-of":             logged(narrow, opaque),
	} {
		if _, err := validator.Prove(evidence(m), aboutFile(99)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
	m := logged(wide)
	want := validator.Statement{Subject: validator.Subject{Digest: "sha512:" + strings.Repeat("ab", 64)}, Absent: true}
	v := checkProof(t, m, prove(t, evidence(m), want.Subject), &want)
	if limits := strings.Join(v.Limits, " "); !v.OK || !strings.Contains(limits, "sha512 only, and a proof cannot show") || strings.Contains(limits, "gaps") {
		t.Errorf("the log's own algorithm: got %+v", v)
	}
}

func TestProofOfAbsenceAdmitsGaps(t *testing.T) {
	violation := imalog.NewRecord("sha256", make([]byte, 32), "/open")
	violation.Violation = true
	m := logged(et.File("/a", ""), violation)
	for _, code := range []sml.NoticeCode{sml.NoticeUnhashed, sml.NoticeLost, sml.NoticeUnwatched, sml.NoticeResumed} {
		m.Append(sml.Notice{Code: code}.Measurement())
	}
	m.Checkpoint()
	v := checkProof(t, m, prove(t, evidence(m), aboutFile(99)), nil)
	if want := (validator.Gaps{Violations: 1, Unhashed: 1, Missed: 2}); v.Gaps != want || !strings.Contains(strings.Join(v.Limits, " "), want.String()) {
		t.Errorf("got %+v", v)
	}
}

func TestStandInForADigestIsNotProvedPresent(t *testing.T) {
	violation, opaque := imalog.NewRecord("sha256", make([]byte, 32), "/open"), et.File("/b", "")
	violation.Violation, opaque.Template = true, "unheard-of"
	for _, r := range []imalog.Record{violation, opaque} {
		_, err := validator.Prove(evidence(logged(r)), validator.Subject{Digest: sml.RecordItem(r).DigestText()})
		if err == nil || !strings.Contains(err.Error(), "no content's digest") {
			t.Errorf("%s: got %v", r.Template, err)
		}
	}
}
