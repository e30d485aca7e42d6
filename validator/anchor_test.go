package validator_test

import (
	"slices"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

func anchored() *et.Machine {
	m := machine()
	m.Measure(et.Anchor(m.Seal(1)))
	m.Checkpoint()
	return m
}

func sleep(m *et.Machine) {
	m.Restarts++
	m.Begin()
	m.Checkpoint()
}

func TestLevels(t *testing.T) {
	for name, c := range map[string]struct {
		act          func(*et.Machine)
		whole, epoch sml.Assurance
	}{
		"forming":  {func(*et.Machine) {}, sml.Open, sml.Open},
		"closed":   {func(m *et.Machine) { m.Do(sml.Step{Close: true}) }, sml.Open, sml.Open},
		"sealed":   {func(m *et.Machine) { m.Seal(1) }, sml.Sealed, sml.Sealed},
		"anchored": {func(m *et.Machine) { *m = *anchored() }, sml.Anchored, sml.Anchored},
		"anchor logged but not extended": {func(m *et.Machine) {
			m.Append(sml.AppendIMA(nil, et.Anchor(m.Seal(1))))
			m.Checkpoint()
		}, sml.Sealed, sml.Sealed},
		"anchor in a PCR that can be reset": {func(m *et.Machine) {
			m.Quoted = slices.Insert(m.Quoted, 12, 20)
			m.Measure(onPCR(20, et.Anchor(m.Seal(1))))
			m.Checkpoint()
		}, sml.Sealed, sml.Sealed},
		"anchor in a PCR that may not be IMA's": {func(m *et.Machine) {
			m.Quoted = slices.Insert(m.Quoted, 11, 12)
			m.Measure(onPCR(12, et.Anchor(m.Seal(1))))
			m.Checkpoint()
		}, sml.Sealed, sml.Sealed},
		"anchor as a violation": {func(m *et.Machine) {
			record := et.Anchor(m.Seal(1))
			record.Violation = true
			m.Measure(record)
			m.Checkpoint()
		}, sml.Sealed, sml.Sealed},
		"after a sleep":          {func(m *et.Machine) { *m = *anchored(); sleep(m) }, sml.Open, sml.Open},
		"sealed after a sleep":   {func(m *et.Machine) { *m = *anchored(); sleep(m); m.Seal(2) }, sml.Open, sml.Sealed},
		"anchored after a sleep": {func(m *et.Machine) { sleep(m); m.Measure(et.Anchor(m.Seal(2))); m.Checkpoint() }, sml.Open, sml.Anchored},
		"after kexec": {func(m *et.Machine) {
			*m = *anchored()
			m.Measure(m.BootAggregate(10))
			m.Wipe()
			m.Measure(et.Anchor(m.Seal(2)))
			m.Checkpoint()
		}, sml.Open, sml.Anchored},
	} {
		t.Run(name, func(t *testing.T) {
			m := machine()
			c.act(m)
			o := options(m)
			levels := []sml.Assurance{sml.Open, sml.Sealed, sml.Anchored}
			for i, level := range levels {
				o.Require = level
				v := audit(t, evidence(m), o)
				if v.Assurance != c.whole || v.EpochAssurance != c.epoch || v.OK != (i <= slices.Index(levels, c.whole)) {
					t.Errorf("requiring %s: got %+v", level, v)
				}
			}
		})
	}
}

func TestWipeShows(t *testing.T) {
	for name, c := range map[string]struct {
		act   func(*et.Machine)
		check validator.Check
		why   string
	}{
		"wiped":              {(*et.Machine).Wipe, validator.CheckAnchor, "wiped"},
		"and anchored again": {func(m *et.Machine) { m.Wipe(); m.Measure(et.Anchor(m.Seal(2))); m.Checkpoint() }, validator.CheckAnchor, "wiped"},
		"with the old seal":  {func(m *et.Machine) { m.Wipe(); m.Seal(1) }, validator.CheckAnchor, "wiped"},
		"with the anchor relabelled": {func(m *et.Machine) {
			record, _ := m.Log[41].IMA()
			record.Template = "unheard-of"
			m.Log[41] = sml.AppendIMA(nil, record)
			m.Wipe()
		}, validator.CheckAnchor, "wiped"},
		"as a new epoch": {func(m *et.Machine) { m.Begin(); m.Checkpoint() }, validator.CheckForest, "no notice"},
	} {
		t.Run(name, func(t *testing.T) {
			m := anchored()
			c.act(m)
			v := audit(t, evidence(m), options(m))
			if wantOnly(t, v, c.check, c.why); v.EpochAssurance != sml.Open || v.State != nil {
				t.Errorf("after tamper: level %s, state %v", v.EpochAssurance, v.State)
			}
		})
	}
}

func TestSealBindsTheHistory(t *testing.T) {
	honest, forged := machine(), et.New(1)
	honest.Seal(1)
	// The same registers but for the last, which the secret has made opaque.
	*forged = *machine()
	forged.Append(sml.Notice{Code: sml.NoticeResumed}.Measurement())
	forged.Checkpoint()
	forged.Seal(1)
	forged.PCRs = honest.PCRs
	wantOnly(t, audit(t, evidence(forged), options(honest)), validator.CheckForest, "PCR 23")
}

func TestStepsInTheWrongOrder(t *testing.T) {
	closing, sealing := sml.Step{Close: true}, sml.Step{Seal: &sml.Hash{}}
	for _, c := range []struct {
		m    *et.Machine
		step sml.Step
	}{{machine(), sealing}, {anchored(), sealing}, {anchored(), closing}} {
		e := evidence(c.m)
		e.Steps = append(e.Steps, c.step)
		wantOnly(t, audit(t, e, options(c.m)), validator.CheckForest, "sealed once")
	}
}

func TestAnchorInAPCR(t *testing.T) {
	m := machine()
	o := options(m)
	o.AnchorPCR = 12
	value := m.Seal(1)
	wantOnly(t, audit(t, evidence(m), o), validator.CheckAnchor, "leaves out PCR 12")
	m.Quoted = slices.Insert(m.Quoted, 11, 12)
	for _, want := range []sml.Assurance{sml.Sealed, sml.Anchored} {
		if v := audit(t, evidence(m), o); !v.OK || v.Assurance != want {
			t.Errorf("got %+v, want %s", v, want)
		}
		m.PCRs[12] = treebuilder.Extended(sml.Hash{}, value)
	}
	if v := audit(t, evidence(m), options(m)); v.Assurance != sml.Sealed || !strings.Contains(strings.Join(v.Limits, " "), "--anchor 12") {
		t.Errorf("a validator that was not told the PCR says %+v", v)
	}
	m.Wipe()
	m.PCRs[12] = treebuilder.Extended(m.PCRs[12], m.Seal(2))
	wantOnly(t, audit(t, evidence(m), o), validator.CheckAnchor, "does not account for")
	untold := options(m)
	wantOnly(t, audit(t, evidence(m), untold), validator.CheckAnchor, "does not account for")
	untold.IgnorePCRs = []int{12}
	wantGood(t, audit(t, evidence(m), untold), "")

	o.AnchorPCR = 16
	if _, err := validator.Audit(evidence(m), o); err == nil {
		t.Error("a PCR that can be reset was taken as an anchor")
	}
}
