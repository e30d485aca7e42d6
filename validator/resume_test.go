package validator_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func TestAuditGoesOnFromItsState(t *testing.T) {
	good := et.Files(0, 100)
	w, r := running(append(good, et.File("/bad", "x"))...), rules(validator.Wanted{Policy: policyOf(good)})
	var o validator.Options
	step := func(what string, moved int, faults ...string) {
		t.Helper()
		v := w.attest(r, o)
		wantFaults(t, what, v, faults...)
		if o.State = v.State; w.measurements != moved || v.Measurements != uint64(len(w.Log)) {
			t.Errorf("%s: %d measurements moved, and %d judged", what, w.measurements, v.Measurements)
		}
	}
	step("first", 102, "/bad new")
	step("unchanged", 0, "/bad new")
	w.Measure(good[0], et.File("/worse", "x"))
	w.Checkpoint()
	step("grown", 2, "/bad new", "/worse new")
	r = rules(validator.Wanted{Policy: policyOf(append(good[1:], et.File("/bad", "x"), et.File("/worse", "x")))})
	step("another policy", 104, string(sml.RecordItem(good[0]).Name)+" new")
	o.IgnorePCRs = []int{11}
	step("other options", 104, string(sml.RecordItem(good[0]).Name)+" new")
	w.Machine = et.New(1)
	w.Resets++
	w.Measure(good[1])
	w.Wipe()
	step("rebooted", 2)
}

func TestTailIsJudgedNowAndAgainLater(t *testing.T) {
	w, r := running(), rules(validator.Wanted{Policy: policyOf(nil)})
	late := w.Extend(et.File("/late", "x"))
	w.evidence = func(e *sml.Evidence) { e.Tail = []sml.Measurement{late} }
	v := w.attest(r, validator.Options{})
	wantFaults(t, "in the tail", v, "/late new")
	w.evidence = nil
	wantOnly(t, w.attest(r, validator.Options{State: v.State}), validator.CheckIMA, "no part")
	w.Append(late)
	w.Checkpoint()
	wantFaults(t, "checkpointed", w.attest(r, validator.Options{State: v.State}), "/late new")
}

func TestAnchorThatReachesItsPCRLater(t *testing.T) {
	w := running()
	anchor := et.Anchor(w.Seal(1))
	w.Append(sml.AppendIMA(nil, anchor))
	w.Checkpoint()
	before := w.attest(nil, validator.Options{})
	w.Extend(anchor)
	after := w.attest(nil, validator.Options{State: before.State})
	if before.Assurance != sml.Sealed || after.Assurance != sml.Anchored || w.measurements > 0 {
		t.Errorf("got %+v, then %+v", before, after)
	}
}

func TestStateKeepsNotices(t *testing.T) {
	w := running()
	w.Append(sml.Notice{Code: sml.NoticeLost}.Measurement())
	w.Checkpoint()
	allowed := w.attest(nil, validator.Options{AllowNotices: []sml.NoticeCode{sml.NoticeLost}})
	if v := w.attest(nil, validator.Options{State: allowed.State}); !allowed.OK || v.OK || w.measurements > 0 {
		t.Errorf("got %+v, then %+v", allowed, v)
	}
}

func TestEndOfALogIsChecked(t *testing.T) {
	w := running(et.Files(0, 9)...)
	o := options(w.Machine)
	o.State = w.attest(nil, o).State
	w.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: []byte{1}, Name: "/bad"}.Measurement())
	w.Checkpoint()
	end := func(at sml.Cursor) *sml.Evidence {
		return must(w.Quote(t.Context(), sml.QuoteRequest{Nonce: o.Nonce, From: &at}))
	}
	e := end(sml.Cursor{Steps: 2, Measurements: 10})
	wantGood(t, audit(t, e, o), "")
	for name, other := range map[string]func(*validator.Options){
		"no state":    func(o *validator.Options) { o.State = nil },
		"other rules": func(o *validator.Options) { o.Rules = rules(validator.Wanted{Policy: policyOf(nil)}) },
	} {
		changed := o
		other(&changed)
		if v, err := validator.Audit(e, changed); err == nil {
			t.Errorf("%s: got %+v", name, v)
		}
	}
	if v, err := validator.Audit(end(sml.Cursor{Steps: 3, Measurements: 11}), o); err == nil {
		t.Errorf("a gap: got %+v", v)
	}
	e.Measurements[0][5] ^= 1
	wantOnly(t, audit(t, e, o), validator.CheckLogTree, "the new measurements")
	o.State = w.attest(nil, o).State
	w.Wipe()
	w.Checkpoint()
	wantOnly(t, w.attest(nil, o), validator.CheckHistory, "does not continue")
}

// The first release's state does not say which faults were executed. It still
// holds the machine to its history, and the log is read once more.
func TestStateOfTheFirstRelease(t *testing.T) {
	w, r := running(et.File("/bad", ""), violation("/open")), rules(validator.Wanted{Reference: referenceOf(nil)})
	w.Append(sml.Notice{Code: sml.NoticeUnwatched, Text: "for 2s"}.Measurement())
	w.Measure(et.Anchor(w.Seal(1)))
	w.Checkpoint()
	o := validator.Options{State: must(validator.ParseState(must(os.ReadFile("testdata/v1/state.json"))))}
	wantFaults(t, "continued", w.attest(r, o), "/open violation")
	w.Wipe()
	if v := w.attest(r, o); !slices.ContainsFunc(v.Tamper, func(x validator.Tamper) bool { return x.Check == validator.CheckHistory }) {
		t.Errorf("wiped: got %+v", v)
	}
}

func TestStateOfTheFirstReleaseCannotVouchForAnAnchorInAnotherPCR(t *testing.T) {
	w := running()
	w.Quoted = slices.Insert(w.Quoted, 11, 12)
	seal := w.Seal(1)
	w.Measure(onPCR(12, et.Anchor(seal)))
	w.Checkpoint()
	file := string(must(w.attest(nil, validator.Options{}).State.MarshalJSON()))
	file = strings.NewReplacer(`"level"`, `"unknown"`, `"ima":{`, `"ima":{"anchored":"`+seal.String()+`",`).Replace(file)
	if v := w.attest(nil, validator.Options{State: must(validator.ParseState([]byte(file)))}); v.Assurance != sml.Sealed {
		t.Errorf("got %+v", v)
	}
}

func TestGoldenState(t *testing.T) {
	w, r := running(et.File("/bad", "x"), violation("/open"), et.File("/srv/data", "x")), rules(validator.Wanted{Reference: referenceOf(nil, "/srv/")})
	w.Append(sml.Notice{Code: sml.NoticeUnwatched, Text: "for 2s"}.Measurement())
	w.Append(execOf(et.File("/bad", "x")))
	w.Append(execOf(et.File("/srv/app", "x")))
	w.Measure(et.Anchor(w.Seal(1)))
	w.Checkpoint()
	data := append(must(w.attest(r, validator.Options{}).State.MarshalJSON()), '\n')
	file := string(must(os.ReadFile("testdata/v1/state-executed.json")))
	if string(data) != file {
		t.Errorf("got %s\nwant %s", data, file)
	}
	v := w.attest(r, validator.Options{State: must(validator.ParseState([]byte(file)))})
	wantFaults(t, "resumed", v, "/bad new", "/open violation")
	if w.measurements > 0 || v.Assurance != sml.Anchored || v.Violations != 1 || !v.Faults[0].Executed || len(v.Excused) != 1 {
		t.Errorf("got %+v", v)
	}
	for _, c := range [][3]string{
		{`"version":1`, `"version":2`, "dendro-state version 2 is newer"},
		{`"size":8`, `"size":7`, "damaged"},
		{`"level":"anchored"`, `"level":"high"`, "damaged"},
		{`[16,23]`, `[16]`, "damaged"},
		{`[{"key":"`, `[{"key":"AAAA`, "damaged"},
	} {
		if _, err := validator.ParseState([]byte(strings.Replace(file, c[0], c[1], 1))); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%s: got %v", c[1], err)
		}
	}
}

func TestOneNoticeExplainsOneBreak(t *testing.T) {
	w := running()
	w.Append(sml.Notice{Code: sml.NoticeForeign}.Measurement())
	o := validator.Options{AllowNotices: []sml.NoticeCode{sml.NoticeForeign}}
	for _, explained := range []bool{true, false} {
		w.Begin()
		w.Checkpoint()
		v := w.attest(nil, o)
		if o.State = v.State; v.OK != explained {
			t.Errorf("got %+v", v)
		}
	}
}

func TestPCRThatStaysBehindItsLog(t *testing.T) {
	w := running()
	var o validator.Options
	for i, file := range et.Files(0, 3) {
		w.Append(sml.AppendIMA(nil, file))
		w.Checkpoint()
		v := w.attest(nil, o)
		wantGood(t, v, fmt.Sprintf("The last %d IMA records had not reached", i+1))
		if o.State = v.State; w.trips != 1 {
			t.Errorf("%d round trips", w.trips)
		}
	}
}
