package validator_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
)

func bothModes(t *testing.T, w *wire, r *validator.Rules, faults ...string) {
	t.Helper()
	wantFaults(t, "audit", w.attest(r, validator.Options{}), faults...)
	wantFaults(t, "fast", w.attest(r, fastMode), faults...)
}

func TestWhatNoListCanHold(t *testing.T) {
	w := running(imalog.Record{PCR: 10, Template: "future", Data: []byte("?")}, et.File("/tmp/"+sml.AnchorFile+"x", "x"))
	w.Append(sml.Notice{Code: sml.NoticeUnhashed, Text: "/a b"}.Measurement())
	w.Checkpoint()
	bothModes(t, w, nil)
	wanted := validator.Wanted{Policy: policyOf(nil)}
	bothModes(t, w, rules(wanted), "/a_b unhashed", "/tmp/dendro-epochx new", "future unknown_template")
	wanted.Excludes = []string{".*"}
	bothModes(t, w, rules(wanted), "future unknown_template")
}

func TestFileThatHasNotRunIsNoFault(t *testing.T) {
	good := append(et.Files(0, 1200), et.File("/var/log/x", ""))
	v := running(good[:100]...).attest(rules(validator.Wanted{Reference: referenceOf(good, "/var/")}), validator.Options{})
	if !v.OK || v.Unseen != 1100 || len(v.Missing) != 1000 {
		t.Errorf("got ok=%v, %d unseen, %d listed", v.OK, v.Unseen, len(v.Missing))
	}
}

func TestDescentPrunes(t *testing.T) {
	good := et.Files(0, 4000)
	w, r := running(append(good, et.File("/bad", "x"))...), rules(validator.Wanted{Reference: referenceOf(good)})
	for _, o := range []validator.Options{{}, fastMode} {
		if v := w.attest(r, o); v.Hashes > 16 || len(v.Faults) != 1 || o.Fast && (w.measurements > 8 || w.trips > 4) {
			t.Errorf("%+v: %d hashes, %d measurements, %d round trips", o, v.Hashes, w.measurements, w.trips)
		}
	}
}

func TestEndorsedSubtree(t *testing.T) {
	w := running(et.Files(0, 60)...)
	left := treebuilder.Prefix{}.Child(0)
	_, subtree, _, _ := treebuilder.Find(&w.Machine.Inventory, left)
	var faults []string
	for _, m := range w.Log {
		if item := must(m.Item()); item.Key().Bit(0) == 1 {
			faults = append(faults, string(item.Name)+" new")
		}
	}
	slices.Sort(faults)
	bothModes(t, w, rules(validator.Wanted{Subtrees: []sml.Hash{subtree}}), faults...)
	if w.measurements != len(faults) {
		t.Errorf("%d measurements moved for %d faults", w.measurements, len(faults))
	}
}

func TestKnownGoodSubtreesAreSkippedUnderTheSameRulesOnly(t *testing.T) {
	good, store := et.Files(0, 1000), knownGood(t)
	wanted := validator.Wanted{Policy: policyOf(good[1:]), Excludes: []string{".*/file-0$"}, KnownGood: store}
	first, second := running(good...), running(append(good[:999:999], et.File("/bad", "x"))...)
	wantFaults(t, "first", first.attest(rules(wanted), fastMode))
	wantFaults(t, "second", second.attest(rules(wanted), fastMode), "/bad new")
	if first.measurements != 1001 || second.measurements > 10 {
		t.Errorf("moved %d measurements, then %d", first.measurements, second.measurements)
	}
	fault := string(sml.RecordItem(good[0]).Name) + " new"
	for _, lax := range []validator.Wanted{
		{Policy: policyOf(good)}, {Policy: wanted.Policy, Reference: referenceOf(good)}, {Policy: wanted.Policy, Subtrees: []sml.Hash{first.Machine.Inventory.Root()}}, {},
	} {
		lax.KnownGood = store
		bothModes(t, first, rules(lax))
		bothModes(t, first, rules(validator.Wanted{Policy: wanted.Policy, KnownGood: store}), fault)
	}
	for i := range 8 {
		first.attest(rules(validator.Wanted{Excludes: []string{fmt.Sprint(i)}, KnownGood: store}), validator.Options{})
	}
	if first.attest(rules(wanted), fastMode); first.measurements != 1001 {
		t.Error("the stalest rules were not dropped")
	}
}

func TestGoldenKnownGood(t *testing.T) {
	const golden = "testdata/v1/known-good.db"
	good := et.Files(0, 20)
	path := filepath.Join(t.TempDir(), "known")
	if err := os.WriteFile(path, must(os.ReadFile(golden)), 0o600); err != nil {
		t.Fatal(err)
	}
	store, w := must(validator.OpenKnownGood(path)), running(good...)
	if v := w.attest(rules(validator.Wanted{Policy: policyOf(good), KnownGood: store}), fastMode); !v.OK || w.trips != 1 || store.Close() != nil {
		t.Errorf("got %+v in %d round trips", v, w.trips)
	}
	db := must(bbolt.Open(path, 0o600, nil))
	if db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("dendro-known-good")).SetSequence(2) }) != nil || db.Close() != nil {
		t.Fatal("cannot raise the version")
	}
	if _, err := validator.OpenKnownGood(path); err == nil || !strings.Contains(err.Error(), "version 2 is newer") {
		t.Errorf("got %v", err)
	}
}

// signed returns the records of the recorded signed scripts, by name.
func signed() map[string]imalog.Record {
	records := map[string]imalog.Record{}
	for _, e := range must(imalog.Parse(must(os.ReadFile("../testdata/ima/odd/binary_runtime_measurements")))) {
		if name, ok := strings.CutPrefix(string(sml.RecordItem(e.Record).Name), "/opt/signed/"); ok {
			records[name] = e.Record
		}
	}
	return records
}

func execOf(r imalog.Record) sml.Measurement {
	item := sml.RecordItem(r)
	return sml.Exec{Method: sml.MethodKernel, Algorithm: item.Algorithm, Digest: item.Digest, Name: sml.Text(item.Name)}.Measurement()
}

// An exec measurement has no signature, and may come before or after IMA's.
func TestSignatureCountsForTheWholeItem(t *testing.T) {
	records := signed()
	r := rules(validator.Wanted{Policy: policyOf(nil).WithKeys(must(policy.ParseKeys(must(os.ReadFile("../testdata/ima/odd/rsa.pem"))))...)})
	faults := []string{"/opt/signed/ec.sh unknown_signer", "/opt/signed/tampered.sh bad_signature"}
	for _, execFirst := range []bool{true, false} {
		w := running()
		var o validator.Options
		for _, exec := range []bool{execFirst, !execFirst} {
			o.State = w.attest(r, o).State
			for _, name := range []string{"rsa.sh", "ec.sh", "tampered.sh"} {
				if exec {
					w.Append(execOf(records[name]))
				} else {
					w.Measure(records[name])
				}
			}
			w.Checkpoint()
		}
		bothModes(t, w, r, faults...)
		wantFaults(t, "resumed", w.attest(r, o), faults...)
	}
}

func TestKeyCountsOnlyOnTheMachineThatLoadedIt(t *testing.T) {
	key, p := keyring()
	good := append(et.Files(0, 50), key)
	r := rules(validator.Wanted{Policy: p, Reference: referenceOf(good), KnownGood: knownGood(t)})
	for range 2 {
		bothModes(t, running(append(good, signed()["rsa.sh"])...), r)
		bothModes(t, running(append(good[:50:50], signed()["rsa.sh"])...), r, "/opt/signed/rsa.sh new")
	}
}

func TestNameOfTheAnchorHidesNothing(t *testing.T) {
	w := running(et.File("/tmp/"+sml.AnchorFile, "a program"))
	w.Seal(1)
	v := w.attest(rules(validator.Wanted{Policy: policyOf(nil)}), fastMode)
	if wantOnly(t, v, validator.CheckAnchor, "does not account for"); !slices.Equal(named(v.Faults), []string{"/tmp/dendro-epoch new"}) {
		t.Errorf("got %+v", v)
	}
}

func TestExcludedViolationIsStillCounted(t *testing.T) {
	w, r := running(violation("/log")), rules(validator.Wanted{Policy: policyOf(nil), Excludes: []string{"/log"}, KnownGood: knownGood(t)})
	for range 2 {
		if v := w.attest(r, fastMode); !v.OK || v.Violations != 1 {
			t.Errorf("got %+v", v)
		}
	}
}
