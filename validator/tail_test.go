package validator_test

import (
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// The forgeries of a tail are in testdata/fuzz/FuzzAuditStructure.
func TestHonestTailIsJudged(t *testing.T) {
	inFormat := func(r imalog.Record) imalog.Record { return withField(r, "d-ng|n-ng|iuid", "\x00\x00\x00\x00") }
	good := et.Files(0, 2)
	m := et.Bare(1)
	m.Quoted = []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 16, 23}
	m.Measure(inFormat(m.BootAggregate(10)), onPCR(11, good[0]))
	m.Checkpoint()
	var tail []sml.Measurement
	for _, r := range []imalog.Record{inFormat(good[1]), withField(good[1], "ima-sig", ""), onPCR(11, et.File("/bad", "x")), onPCR(12, good[0])} {
		tail = append(tail, m.Extend(r))
	}
	e, o := evidence(m), options(m)
	e.Tail, o.Rules = tail, rules(validator.Wanted{Policy: policyOf(good)})
	v := audit(t, e, o)
	if wantFaults(t, "tail", v, "/bad new"); v.Measurements != 5 {
		t.Errorf("got %d measurements; want 5, without the first for PCR 12", v.Measurements)
	}
	if !strings.Contains(strings.Join(v.Limits, " "), "were not judged (1)") {
		t.Errorf("got the limits %q; want one for the record that was left out", v.Limits)
	}
}
