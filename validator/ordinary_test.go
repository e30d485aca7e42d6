package validator_test

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
)

func TestEndorsedRootMatchesInSpiteOfTheMachinesOwnItems(t *testing.T) {
	for n := 1; n < 40; n += 3 {
		good := et.Files(0, n)
		_, root := referenceOf(good).Top()
		r, w := rules(validator.Wanted{Subtrees: []sml.Hash{root}, KnownGood: knownGood(t)}), running(good[1:]...)
		state := w.attest(r, validator.Options{}).State
		w.Measure(good[0], et.Anchor(w.Seal(byte(n))))
		w.Append(sml.Notice{Code: sml.NoticeUnwatched}.Measurement())
		w.Checkpoint()
		bothModes(t, w, r)
		wantFaults(t, "resumed", w.attest(r, validator.Options{State: state}))
		w.Measure(violation("/open"))
		w.Checkpoint()
		bothModes(t, w, r, "/open violation")
		w.Measure(et.File("/bad", "x"))
		w.Checkpoint()
		if v := w.attest(r, fastMode); !slices.Contains(named(v.Faults), "/bad new") {
			t.Errorf("got %+v", v)
		}
	}
}

func TestAnchorOfAnEarlierKernelIsNoFault(t *testing.T) {
	m := anchored()
	m.Measure(m.BootAggregate(10))
	m.Wipe()
	m.Measure(et.Anchor(m.Seal(2)))
	m.Checkpoint()
	w, r := &wire{Machine: m}, rules(validator.Wanted{Reference: referenceOf(et.Files(0, 40))})
	bothModes(t, w, r)
	w.Append(execOf(et.File("/tmp/"+sml.AnchorFile, "a program")))
	w.Checkpoint()
	bothModes(t, w, r, "/tmp/dendro-epoch new")
}

// keyring returns the record of the key that signed rsa.sh, and a policy that trusts it.
func keyring() (imalog.Record, *policy.Policy) {
	block, _ := pem.Decode(must(os.ReadFile("../testdata/ima/odd/rsa.pem")))
	key := et.File(".ima", string(block.Bytes))
	key.Template, key.Data = "ima-buf", append(binary.LittleEndian.AppendUint32(key.Data, uint32(len(block.Bytes))), block.Bytes...)
	const text = `{"meta": {"version": 1}, "digests": {}, "excludes": ["boot_aggregate"], "keyrings": {".ima": ["%x"]}}`
	return key, must(policy.Parse(fmt.Appendf(nil, text, sha256.Sum256(block.Bytes)), nil))
}

func TestKeyThatReachesTheLogAfterItsFile(t *testing.T) {
	key, p := keyring()
	w, r := running(signed()["rsa.sh"]), rules(validator.Wanted{Policy: p})
	before := w.attest(r, validator.Options{})
	wantFaults(t, "before", before, "/opt/signed/rsa.sh new")
	late := w.Extend(key)
	w.evidence = func(e *sml.Evidence) { e.Tail = []sml.Measurement{late} }
	wantFaults(t, "in the tail", w.attest(r, validator.Options{State: before.State}))
	w.evidence = nil
	w.Append(late)
	w.Checkpoint()
	wantFaults(t, "checkpointed", w.attest(r, validator.Options{State: before.State}))
}

func TestNoPrunedSubtreeHidesAKey(t *testing.T) {
	key, p := keyring()
	good := append(et.Files(0, 200), key)
	around := treebuilder.Prefix{}.Child(sml.RecordItem(key).Key().Bit(0))
	around = around.Child(sml.RecordItem(key).Key().Bit(1)).Child(sml.RecordItem(key).Key().Bit(2))
	_, subtree, _, _ := treebuilder.Find(referenceOf(good), around)
	for name, subtrees := range map[string][]sml.Hash{"reference": nil, "endorsement": {subtree}} {
		r := rules(validator.Wanted{Policy: p, Reference: referenceOf(good), Subtrees: subtrees, KnownGood: knownGood(t)})
		// A machine that lacks some files has the nodes above the key opened.
		for i := range 20 {
			w := running(append(slices.Clone(good[i:]), signed()["rsa.sh"])...)
			wantFaults(t, name+", audit", w.attest(r, validator.Options{}))
			wantFaults(t, name+", fast", w.attest(r, fastMode))
		}
	}
}

func TestHibernation(t *testing.T) {
	for name, pcr := range map[string]func(*et.Machine){
		"the PCR is zero":                 func(*et.Machine) {},
		"the waking kernel repeated some": func(m *et.Machine) { m.Extend(m.BootAggregate(10)) },
	} {
		m := anchored()
		m.PCRs[10] = sml.Hash{}
		pcr(m)
		m.Append(sml.Notice{Code: sml.NoticeResumed}.Measurement())
		sleep(m)
		v := audit(t, evidence(m), options(m))
		if wantOnly(t, v, validator.CheckIMA, "hibernation"); len(v.Limits) != 1 || !strings.Contains(v.Limits[0], "no firmware log") {
			t.Errorf("%s: the limits %q speak as if the log held", name, v.Limits)
		}
	}
	// What root can make of it: a clean log that looks like the first of its boot.
	m := machine()
	m.Restarts++
	m.Wipe()
	m.Measure(et.Anchor(m.Seal(1)))
	m.Checkpoint()
	if v := audit(t, evidence(m), options(m)); !v.OK || v.Assurance != sml.Sealed {
		t.Errorf("got %+v; want the level sealed", v)
	}
}

func TestFallOfTheLevelIsRemarked(t *testing.T) {
	w := &wire{Machine: anchored()}
	v := w.attest(nil, validator.Options{})
	released := must(validator.ParseState([]byte(strings.Replace(string(must(v.State.MarshalJSON())), `"level"`, `"unknown"`, 1))))
	sleep(w.Machine)
	for _, state := range []*validator.State{v.State, released} {
		for range 2 {
			v := w.attest(nil, validator.Options{State: state})
			if wantGood(t, v, "fallen from anchored"); v.FellFrom != sml.Anchored {
				t.Errorf("got %+v", v)
			}
			state = v.State
		}
	}
	if v := w.attest(nil, validator.Options{}); v.FellFrom != "" {
		t.Errorf("without a state: got %+v", v)
	}
}

func TestStateAndOutlineDrawTheWholeTree(t *testing.T) {
	w, r := running(et.Files(0, 9)...), rules(validator.Wanted{Policy: policyOf(et.Files(1, 9))})
	v := w.attest(r, validator.Options{State: w.attest(r, validator.Options{}).State, Outline: true})
	if v.Outline == nil || v.Outline.Faults != 1 || v.State == nil {
		t.Errorf("got %+v", v)
	}
}
