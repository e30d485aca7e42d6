package validator_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// gist is what must be the same in every mode.
func gist(v *validator.Verdict) string {
	return string(must(json.Marshal(validator.Verdict{OK: v.OK, Faults: v.Faults, Excused: v.Excused, Outdated: v.Outdated, Tamper: v.Tamper})))
}

// drawItem takes from so few names and contents that they meet in every way.
func drawItem(rng *rand.Rand) imalog.Record {
	folder := []string{"/usr/bin/", "/usr/bin/", "/bin/", "/srv/", "/data/"}[rng.IntN(5)]
	return et.File(fmt.Sprint(folder, rng.IntN(6)), strings.Repeat("x", rng.IntN(14)))
}

func drawItems(rng *rand.Rand, most int) (records []imalog.Record) {
	for range rng.IntN(most + 1) {
		records = append(records, drawItem(rng))
	}
	return records
}

func TestEveryModeFollowsAChangingCatalog(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(6) {
		rng := rand.New(rand.NewPCG(14, seed))
		s, w, wanted := newShelf(t), running(et.Files(0, 1)...), validator.Wanted{Excludes: []string{"/srv/", "(?#data)/data/"}}
		if seed%2 == 1 {
			wanted.Policy, wanted.Reference = policyOf(drawItems(rng, 40)), referenceOf(drawItems(rng, 40))
		}
		wanted.Catalog = s.Catalog
		plain := rules(wanted)
		wanted.KnownGood = knownGood(t)
		remembering, state := rules(wanted), w.attest(plain, validator.Options{}).State
		for round := range 12 {
			switch name, version := fmt.Sprint("p", rng.IntN(2)), fmt.Sprint(rng.IntN(5)); rng.IntN(9) {
			case 0:
				s.revoke(et.File("", strings.Repeat("x", 1+rng.IntN(13)))) // The empty file cannot be revoked.
			case 1:
				must(0, s.writer.RevokePackage(name, version))
			case 2, 3, 4, 5:
				s.ship(name, fmt.Sprint(version, strings.Repeat(".1", rng.IntN(2)*round)), drawItems(rng, 5)...)
			}
			before := len(w.Log)
			for _, r := range drawItems(rng, 5) {
				if earlier := must(w.Log[rng.IntN(before)].Item()); rng.IntN(3) == 0 && earlier.Name[0] == '/' {
					r = imalog.NewRecord(earlier.Algorithm, earlier.Digest, string(earlier.Name))
				}
				if rng.IntN(2) == 0 {
					w.Measure(r)
				} else {
					w.Append(execOf(r))
				}
			}
			w.Checkpoint()
			want := gist(w.attest(plain, validator.Options{}))
			resumed := w.attest(remembering, validator.Options{State: stored(state)})
			if state = resumed.State; w.measurements != len(w.Log)-before {
				t.Fatalf("seed %d, round %d: %d measurements moved, and %d are new", seed, round, w.measurements, len(w.Log)-before)
			}
			for mode, v := range []*validator.Verdict{resumed, w.attest(plain, fastMode), w.attest(remembering, fastMode)} {
				if got := gist(v); got != want {
					t.Fatalf("seed %d, round %d, mode %d: got\n%s, want\n%s", seed, round, mode, got, want)
				}
			}
			for _, word := range []string{`"revoked"`, `"changed"`, `"newer"`, `"excused":[{`} {
				seen[word] = seen[word] || strings.Contains(want, word)
			}
		}
	}
	for word, yes := range seen {
		if !yes {
			t.Errorf("no history had %s", word)
		}
	}
}

// A program that passed by the catalog must not pass as data once it is changed.
func TestStateRemembersWhatRanUnderTheCatalog(t *testing.T) {
	copied := et.File("/data/app", "true")
	s, w := newShelf(t, et.File("/usr/bin/true", "true")), running()
	r := rules(validator.Wanted{Catalog: s.Catalog, Excludes: []string{"(?#data)/data/"}})
	w.Append(execOf(copied))
	w.Checkpoint()
	v := w.attest(r, validator.Options{})
	w.Measure(copied)
	w.Checkpoint()
	v = w.attest(r, validator.Options{State: v.State})
	wantFaults(t, "a copy", v)
	s.ship("app", "1", et.File("/data/app", "app"))
	wantFaults(t, "the name is known", w.attest(r, validator.Options{State: v.State}), "/data/app changed")
}

func TestRevokedPackageSparesAFileOfItsSuccessor(t *testing.T) {
	same := et.File("/usr/lib/same.so", "same")
	s, w := newShelf(t, same), running(same)
	must(0, s.writer.RevokePackage("base", "1"))
	v := w.attest(s.rules(), validator.Options{})
	wantFaults(t, "revoked", v, "/usr/lib/same.so revoked")
	s.ship("base", "2", same)
	if wantFaults(t, "shipped again", w.attest(s.rules(), validator.Options{State: v.State})); w.measurements > 0 {
		t.Error("the log was sent again")
	}
}

// While the catalog passes a file, nothing asks for the log that holds its other ground.
func TestFileThatLosesTheCatalogKeepsItsOtherGround(t *testing.T) {
	script, other := signed()["rsa.sh"], et.File("/other", "x")
	elsewhere := imalog.NewRecord("sha256", sml.RecordItem(script).Digest, "/elsewhere")
	key, p := keyring()
	for name, c := range map[string]struct {
		wanted validator.Wanted
		later  imalog.Record
	}{
		"key":         {validator.Wanted{Policy: p}, key},
		"endorsement": {validator.Wanted{Subtrees: []sml.Hash{running(script, other).Machine.Inventory.Root()}}, other},
	} {
		s, w := newShelf(t, other, elsewhere), running(script)
		c.wanted.Catalog = s.Catalog
		r := rules(c.wanted)
		v := w.attest(r, validator.Options{})
		w.Measure(c.later)
		w.Checkpoint()
		v = w.attest(r, validator.Options{State: v.State})
		if name == "key" { // Nor does a revocation.
			must(0, s.writer.RevokePackage("base", "1"))
			v = w.attest(r, validator.Options{State: v.State})
			s.ship("base", "2", other, elsewhere)
		}
		s.ship("rival", "1", et.File("/opt/signed/rsa.sh", "rival"))
		wantFaults(t, name, w.attest(r, validator.Options{State: v.State}))
	}
}

func TestStateKeepsAFileOfAnUnlistedTemplate(t *testing.T) {
	file := et.File("/usr/bin/env", "env")
	record := entryWith("ima-cgpath", "/usr/bin/dash\x00", "/\x00", "sha256:\x00"+string(sml.RecordItem(file).Digest), "/usr/bin/env\x00").Record
	s, w := newShelf(t), running(record)
	v := w.attest(s.rules(), validator.Options{})
	wantFaults(t, "unknown", v, "/usr/bin/env new")
	s.ship("env", "1", file)
	wantFaults(t, "shipped", w.attest(s.rules(), validator.Options{State: stored(v.State)}))
}

func TestStateCountsOnlyForTheCatalogThatItGrewWith(t *testing.T) {
	files := et.Files(0, 3)
	s, w := newShelf(t, files...), running(files[0])
	state := w.attest(s.rules(), validator.Options{}).State
	fault := string(sml.RecordItem(files[0]).Name) + " new"
	other := newShelf(t, files[1:]...)
	wantFaults(t, "as old", w.attest(other.rules(), validator.Options{State: state}), fault)
	other.ship("more", "1")
	wantFaults(t, "older", w.attest(other.rules(), validator.Options{State: state}), fault)

	listing := validator.Wanted{Policy: policyOf(nil), Catalog: s.Catalog}
	state = w.attest(rules(listing), validator.Options{}).State
	listing.Catalog = nil
	wantFaults(t, "no catalog", w.attest(rules(listing), validator.Options{State: state}), fault)
}

func TestStateOfACataloguedMachineIsSmall(t *testing.T) {
	files := et.Files(0, 2000)
	s, w := newShelf(t, files...), running(files...)
	state := w.attest(s.rules(), validator.Options{}).State
	w.Measure(files...)
	w.Checkpoint()
	if size := len(must(json.Marshal(w.attest(s.rules(), validator.Options{State: state}).State))); size > 8<<10 {
		t.Errorf("the state has %d bytes", size)
	}
}

func TestGoldenStateWithACatalog(t *testing.T) {
	const golden = "testdata/v1/state-catalog.json"
	ls, lib := et.File("/usr/bin/ls", "ls"), et.File("/usr/lib/lib.so", "1")
	s, w := newShelf(t, ls, lib), running(ls, lib, et.File("/tmp/copy", "ls"), et.File("/tmp/new", "new"))
	s.ship("base", "2", ls)
	w.Append(execOf(ls))
	w.Checkpoint()
	data := append(must(json.Marshal(w.attest(s.rules(), validator.Options{}).State)), '\n')
	file := must(os.ReadFile(golden))
	if !slices.Equal(data, file) {
		t.Errorf("got %s\nwant %s", data, file)
	}
	s.revoke(ls)
	v := w.attest(s.rules(), validator.Options{State: must(validator.ParseState(file))})
	if wantFaults(t, "resumed", v, "/usr/bin/ls revoked", "/tmp/copy revoked", "/tmp/new new"); w.measurements > 0 || len(v.Outdated) != 1 {
		t.Errorf("got %+v", v)
	}
	for _, files := range []string{"\x00", "\x07\x01", "\x00\x00\x05ab", "\x80\x01\x01\x01k", "\x80\x02\x01", "\x00" + strings.Repeat("\xff", 9) + "\x01"} {
		if _, err := validator.ParseState(withFiles(file, []byte(files))); err == nil || !strings.Contains(err.Error(), "damaged") {
			t.Errorf("%q: got %v", files, err)
		}
	}
}

func withFiles(state, files []byte) []byte {
	return regexp.MustCompile(`"files":"[^"]*"`).ReplaceAllLiteral(state, []byte(`"files":"`+base64.StdEncoding.EncodeToString(files)+`"`))
}

func FuzzFilesOfAState(f *testing.F) {
	state := must(os.ReadFile("testdata/v1/state-catalog.json"))
	f.Add([]byte("\x61\x00\x06sha256\x01d\x02/a\x08\x05"))
	f.Fuzz(func(t *testing.T, files []byte) {
		if _, err := validator.ParseState(withFiles(state, files)); err != nil && !strings.Contains(err.Error(), "damaged") {
			t.Error(err)
		}
	})
}
