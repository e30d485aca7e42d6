package validator_test

import (
	"bytes"
	"crypto/sha256"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

func approving(o validator.Options, records ...imalog.Record) validator.Options {
	for _, r := range records {
		o.Approved = append(o.Approved, sml.RecordItem(r).DigestText())
	}
	return o
}

func TestApprovalInEveryMode(t *testing.T) {
	good, stray := et.Files(0, 30), et.File("/opt/stray", "stray")
	changed := et.File(string(sml.RecordItem(good[0]).Name), "stray")
	w := running(append(good[:30:30], stray, changed, et.File("/opt/other", "other"))...)
	for ground, wanted := range map[string]validator.Wanted{
		"policy":    {Policy: policyOf(good), KnownGood: knownGood(t)},
		"reference": {Reference: referenceOf(good), KnownGood: knownGood(t)},
		"catalog":   {Catalog: newShelf(t, good...).Catalog, KnownGood: knownGood(t)},
	} {
		r := rules(wanted)
		state := w.attest(r, validator.Options{}).State
		for mode, o := range map[string]validator.Options{"audit": {Outline: true}, "fast": {Fast: true, Outline: true}, "state": {State: state}} {
			v := w.attest(r, approving(o, stray))
			wantFaults(t, ground+" "+mode, v, "/opt/other new")
			if len(v.Approved) != 2 || v.Approved[0].Name != "/opt/stray" || o.Outline && v.Outline.Faults != 1 {
				t.Errorf("%s %s: approved %v, outline %+v", ground, mode, v.Approved, v.Outline)
			}
			if v := w.attest(r, o); len(v.Faults) != 3 || v.Approved != nil {
				t.Errorf("%s %s: an approval was remembered: %v", ground, mode, named(v.Faults))
			}
		}
	}
}

func TestApprovalMovesNoLog(t *testing.T) {
	good, stray, late := et.Files(0, 5), et.File("/opt/stray", "stray"), et.File("/opt/late", "late")
	w, r := running(append(good[:5:5], stray)...), rules(validator.Wanted{Policy: policyOf(good)})
	w.Measure(late)
	w.Checkpoint()
	plain, approved := w.attest(r, validator.Options{}), w.attest(r, approving(validator.Options{}, stray, late))
	wantFaults(t, "approved", approved)
	if !bytes.Equal(must(plain.State.MarshalJSON()), must(approved.State.MarshalJSON())) {
		t.Error("the state depends on the approvals")
	}
	wantFaults(t, "withdrawn", w.attest(r, validator.Options{State: approved.State}), "/opt/late new", "/opt/stray new")
	if w.measurements > 0 {
		t.Errorf("withdrawing fetched %d measurements", w.measurements)
	}
}

func TestApprovalInTheTail(t *testing.T) {
	m, late := running().Machine, et.File("/opt/late", "late")
	tail := m.Extend(late)
	e, o := evidence(m), options(m)
	e.Tail, o.Rules = []sml.Measurement{tail}, rules(validator.Wanted{Policy: policyOf(nil)})
	wantFaults(t, "plain", audit(t, e, o), "/opt/late new")
	wantFaults(t, "approved", audit(t, e, approving(o, late)))
}

func TestWhatNoApprovalPasses(t *testing.T) {
	revoked, open := et.File("/bin/revoked", "revoked"), violation("/var/open")
	unread := imalog.NewRecord("sha256", make([]byte, sha256.Size), "/opt/unread")
	s := newShelf(t, revoked)
	s.revoke(revoked)
	w := running(revoked, open, unread)
	for _, o := range []validator.Options{{Approved: []string{""}}, {Approved: []string{""}, Fast: true}} {
		v := w.attest(s.rules(), approving(o, revoked, open, unread))
		wantFaults(t, "approved", v, "/bin/revoked revoked", "/opt/unread new", "/var/open violation")
	}

	stray := et.File("/opt/stray", "stray")
	m := running(stray).Machine
	e, o := evidence(m), approving(options(m), stray)
	e.Tree[0]++
	o.Rules = rules(validator.Wanted{Policy: policyOf(nil)})
	if v := audit(t, e, o); v.OK || len(v.Tamper) == 0 {
		t.Errorf("an approval passed tamper: %+v", v)
	}
}
