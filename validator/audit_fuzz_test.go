package validator_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// FuzzAuditFile changes the bytes of an evidence file.
func FuzzAuditFile(f *testing.F) {
	sceneOf := scenes()
	for story := range byte(len(stories())) {
		for _, variant := range []byte{1, 2 + 3*story} {
			f.Add(story, variant, encodeEvidence(sceneOf(story, variant).evidence, variant != 1))
		}
	}
	f.Fuzz(func(t *testing.T, story, variant byte, file []byte) { sceneOf(story, variant).holds(t, file) })
}

// FuzzAuditStructure changes the parts of evidence, and may mend what follows from them.
func FuzzAuditStructure(f *testing.F) {
	sceneOf := scenes()
	for story := range byte(len(stories())) {
		for change := range byte(10) {
			f.Add(story, story+3*change, change, []byte{change, story, change, story, 1, 8})
		}
	}
	f.Fuzz(func(t *testing.T, story, variant, layout byte, choices []byte) {
		s, script := sceneOf(story, variant), script(choices)
		honest := encodeEvidence(s.evidence, layout&1 == 0)
		r := relay{&script, must(sml.ParseEvidence(honest)), s}
		keys := script[:min(len(script), 3)]
		for n := 0; n < 12 && len(script) > 0; n++ {
			r.change()
		}
		switch file := encodeEvidence(r.Evidence, layout&1 == 0); layout >> 1 % 8 {
		case 6:
			s.holds(t, keys.splice(file, honest))
		case 7:
			s.holds(t, keys.splice(honest, file))
		default:
			s.holds(t, file)
		}
	})
}

// holds checks what whoever relays evidence can make of the verdict. They can
// always fail it. Short of tamper, they can change only:
//
//   - the name and digest of a violation in the tail, and so whether it is excused;
//   - a template name in the tail, to one that gives the same name and digest or an unknown_template;
//   - the order between PCRs in the tail, and its records that are not judged;
//   - the steps that no register holds any more, and with them the counts of
//     checkpoints and epochs. That can lower the level, and never raises it.
func (s *scene) holds(t *testing.T, file []byte) {
	e, err := sml.ParseEvidence(file)
	if err != nil {
		return
	}
	got, err := validator.Audit(e, s.options)
	if err != nil {
		return
	}
	want := s.verdict
	require := func(ok bool, property string) {
		if !ok {
			t.Fatalf("%s\n got %+v\nwant %+v\nin %s", property, got, want, file)
		}
	}
	if len(got.Tamper) > 0 {
		require(!got.OK && got.State == nil && got.Assurance == sml.Open, "tamper fails, and leaves no state and no level")
		// Without the registers, nothing says which measurements are authentic.
		unbound := slices.ContainsFunc(got.Tamper, func(x validator.Tamper) bool {
			return x.Check == validator.CheckForest || x.Check == validator.CheckPCRs
		})
		require(unbound || len(e.Tail) > 0 || s.measured(got.Faults), "each fault beside tamper was measured")
		return
	}
	require(len(want.Tamper) == 0, "tamper stays")
	log := s.machine.Log
	if e.From != nil {
		log = log[e.From.Measurements:]
	}
	require(slices.EqualFunc(e.Measurements, log, slices.Equal) && got.LogRoot == want.LogRoot, "the measurements are those of the machine")
	require(reflect.DeepEqual(s.extensions(e.Tail), s.extensions(s.evidence.Tail)), "the tail extends each PCR as the machine did")
	require(got.Measurements == want.Measurements && got.Violations == want.Violations && got.Executions == want.Executions &&
		slices.Equal(got.Notices, want.Notices), "the counts and notices stay")
	require(want.Assurance.Meets(got.Assurance) && want.EpochAssurance.Meets(got.EpochAssurance) && got.SealedAt == want.SealedAt, "the level does not rise")
	require(s.measured(got.Faults), "each fault was measured")
	for _, limit := range want.Limits {
		require(slices.Contains(got.Limits, limit) || strings.Contains(limit, "epoch") || strings.Contains(limit, "not judged"), "the limits stay")
	}

	unreadable := slices.ContainsFunc(got.Faults, func(f validator.Fault) bool { return f.Reason == validator.ReasonUnknownTemplate })
	for _, fault := range want.Faults {
		inTail := slices.ContainsFunc(s.evidence.Tail, func(m sml.Measurement) bool { return gives(m, fault) })
		renamed := fault.Reason == validator.ReasonViolation && strings.Contains(strings.Join(got.Limits, " "), "names of the violations")
		require(slices.Contains(got.Faults, fault) || inTail && (unreadable || renamed), "each fault stays")
	}
	require(want.Required == "" || !got.OK, "a level that falls short fails")
}

func gives(m sml.Measurement, f validator.Fault) bool {
	item := must(m.Item())
	return string(item.Name) == string(f.Name) && item.DigestText() == f.Digest
}

// measured reports whether each fault is of a measurement, as far as the quote binds that.
func (s *scene) measured(faults []validator.Fault) bool {
	tail := s.evidence.Tail
	return !slices.ContainsFunc(faults, func(f validator.Fault) bool {
		switch {
		case f.Reason == validator.ReasonUnknownTemplate && len(tail) > 0:
		case f.Reason == validator.ReasonViolation && slices.ContainsFunc(tail, func(m sml.Measurement) bool { return must(m.IMA()).Violation }):
		case slices.ContainsFunc(slices.Concat(s.machine.Log, tail), func(m sml.Measurement) bool { return gives(m, f) }):
		default:
			return true
		}
		return false
	})
}

// extensions returns what a tail has for each PCR that is compared and has a checkpointed record.
func (s *scene) extensions(tail []sml.Measurement) map[uint32][]string {
	byPCR := map[uint32][]string{}
	for _, m := range s.machine.Log {
		if r, err := m.IMA(); err == nil && !slices.Contains(s.options.IgnorePCRs, int(r.PCR)) {
			byPCR[r.PCR] = nil
		}
	}
	for _, m := range tail {
		r := must(m.IMA())
		if list, judged := byPCR[r.PCR]; judged && r.Violation {
			byPCR[r.PCR] = append(list, "violation")
		} else if judged {
			byPCR[r.PCR] = append(list, fmt.Sprintf("%x", r.Hashed()))
		}
	}
	return byPCR
}
