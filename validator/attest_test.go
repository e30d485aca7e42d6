package validator_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
	"example.com/dendro/validator/reference"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// wire is a machine at the far end of a line that counts, and may lie.
type wire struct {
	*et.Machine
	trips, measurements int
	evidence            func(*sml.Evidence)
	summary             func(*sml.Summary)
	answer              func(sml.Ask, *sml.Answer)
	mute                bool // gives no answers
}

func (w *wire) Quote(ctx context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	e := must(w.Machine.Quote(ctx, request))
	w.trips, w.measurements = w.trips+1, w.measurements+len(e.Measurements)
	if w.evidence != nil {
		w.evidence(e)
	}
	return e, nil
}

func (w *wire) Summary(ctx context.Context, request sml.SummaryRequest) (sml.SummaryReply, error) {
	reply := must(w.Machine.Summary(ctx, request))
	if w.trips++; w.summary != nil {
		w.summary(&reply.Summary)
	}
	w.pass(request.Top, &reply.Top)
	return reply, nil
}

func (w *wire) Inventory(_ context.Context, request sml.InventoryRequest) (sml.InventoryReply, error) {
	if w.mute {
		return sml.InventoryReply{}, nil
	}
	reply := must(w.Answer(request.Size, request.Asks...))
	w.trips++
	for i, ask := range request.Asks {
		w.pass(ask, &reply.Answers[i])
	}
	return reply, nil
}

func (w *wire) pass(ask sml.Ask, answer *sml.Answer) {
	if w.measurements += len(answer.Measurements); w.answer != nil {
		w.answer(ask, answer)
	}
}

func (w *wire) attest(rules *validator.Rules, o validator.Options) *validator.Verdict {
	w.trips, w.measurements = 0, 0
	o.Key, o.Rules = w.Key.Public(), rules
	return must(validator.Attest(context.Background(), w, o))
}

var fastMode = validator.Options{Fast: true}

func running(records ...imalog.Record) *wire {
	m := et.New(1)
	m.Measure(records...)
	m.Checkpoint()
	return &wire{Machine: m}
}

func withBoot(records []imalog.Record) []imalog.Record {
	return append(slices.Clone(records), et.Bare(1).BootAggregate(10))
}

func referenceOf(records []imalog.Record, excludes ...string) *reference.Reference {
	var items []sml.Item
	for _, r := range withBoot(records) {
		items = append(items, sml.RecordItem(r))
	}
	return must(reference.Build(items, excludes))
}

func policyOf(records []imalog.Record) *policy.Policy {
	var list strings.Builder
	for _, r := range withBoot(records) {
		fmt.Fprintf(&list, "%x  %s\n", sml.RecordItem(r).Digest, sml.RecordItem(r).Name)
	}
	return must(policy.Parse([]byte(list.String()), nil))
}

func rules(w validator.Wanted) *validator.Rules { return must(validator.NewRules(w)) }

func knownGood(t *testing.T) *validator.KnownGood {
	k := must(validator.OpenKnownGood(filepath.Join(t.TempDir(), "known")))
	t.Cleanup(func() { _ = k.Close() })
	return k
}

func named(faults []validator.Fault) (names []string) {
	for _, f := range faults {
		names = append(names, fmt.Sprint(f.Name, " ", f.Reason))
	}
	return names
}

func wantFaults(t *testing.T, what string, v *validator.Verdict, want ...string) {
	t.Helper()
	if got := named(v.Faults); !slices.Equal(got, want) || v.OK != (len(want) == 0) || len(v.Tamper) > 0 {
		t.Errorf("%s: got ok=%v, faults %q, tamper %+v; want faults %q", what, v.OK, got, v.Tamper, want)
	}
}

func violation(name string) imalog.Record {
	r := imalog.NewRecord("sha256", make([]byte, sha256.Size), name)
	r.Violation = true
	return r
}

// drawMachine returns good files, what a machine ran, and by a plain scan its faults.
func drawMachine(rng *rand.Rand) (good, ran []imalog.Record, faults []string) {
	good = et.Files(0, rng.IntN(1<<rng.IntN(10)))
	absent, bad := rng.Float64()*float64(rng.IntN(2)), rng.Float64()/float64(1+rng.IntN(30))
	for i, r := range good {
		name := string(sml.RecordItem(r).Name)
		if rng.Float64() >= absent {
			ran = append(ran, slices.Repeat([]imalog.Record{r}, 1+rng.IntN(2))...)
		}
		if rng.Float64() >= bad {
			continue
		}
		switch rng.IntN(5) {
		case 0:
			ran, faults = append(ran, et.File(name, "other")), append(faults, name+" changed")
		case 1: // The content is good, under another name.
			ran, faults = append(ran, et.File("/tmp"+name, name)), append(faults, "/tmp"+name+" new")
		case 2:
			ran, faults = append(ran, violation(name)), append(faults, name+" violation")
		case 3:
			ran = append(ran, et.File(fmt.Sprint("/var/log/", i), "x"))
		case 4:
			ran = append(ran, violation(fmt.Sprint("/var/log/", i)))
		}
	}
	rng.Shuffle(len(ran), func(i, j int) { ran[i], ran[j] = ran[j], ran[i] })
	slices.Sort(faults)
	return good, ran, faults
}

func drawWanted(rng *rand.Rand, good []imalog.Record) validator.Wanted {
	w := validator.Wanted{Excludes: []string{"/var/log/"}}
	switch half := len(good) / 2; rng.IntN(3) {
	case 0:
		w.Policy = policyOf(good)
	case 1:
		w = validator.Wanted{Reference: referenceOf(good, w.Excludes...)}
	case 2:
		w.Policy, w.Reference = policyOf(good[:half]), referenceOf(good[half:])
	}
	return w
}

func TestEveryModeNamesTheFaultsOfAPlainScan(t *testing.T) {
	t.Parallel()
	store := knownGood(t)
	for seed := range uint64(100) {
		rng := rand.New(rand.NewPCG(seed, 5))
		good, ran, faults := drawMachine(rng)
		always := et.File("/sbin/init", "init") // A machine that ran nothing would fail for that.
		good, ran = append(good, always), append(ran, always)
		wanted := drawWanted(rng, good)
		if rng.IntN(2) == 0 {
			wanted.KnownGood = store
		}
		r, cut := rules(wanted), rng.IntN(len(ran)+1)
		w := running(ran[:cut]...)
		w.Append(sml.Notice{Code: sml.NoticeUnwatched}.Measurement())
		w.Measure(et.Anchor(w.Seal(1)))
		w.Checkpoint()
		state := must(validator.ParseState(must(w.attest(r, validator.Options{}).State.MarshalJSON())))
		w.Measure(ran[cut:]...)
		w.Checkpoint()
		modes := []validator.Options{fastMode, {}, {State: state}}
		rng.Shuffle(len(modes), func(i, j int) { modes[i], modes[j] = modes[j], modes[i] })
		for _, o := range append(modes, fastMode) {
			v := w.attest(r, o)
			wantFaults(t, fmt.Sprintf("seed %d, %+v", seed, o), v, faults...)
			if len(v.Notices) != 1 || (v.Assurance == sml.Anchored) == o.Fast || o.State != nil && w.measurements != len(ran)-cut {
				t.Errorf("seed %d, %+v: %d measurements moved for %+v", seed, o, w.measurements, v)
			}
		}
	}
}

// mangle changes, cuts or lengthens b.
func mangle(rng *rand.Rand, b []byte) []byte {
	switch at := rng.IntN(len(b) + 1); {
	case at == len(b):
		return append(b, 0)
	case rng.IntN(8) == 0:
		return b[:at]
	default:
		b[at] ^= 1 << rng.IntN(8)
		return b
	}
}

// A fault must be named unless it lies in a subtree that is reported as tamper.
func TestNoLieHidesAFault(t *testing.T) {
	t.Parallel()
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 6))
		good, ran, faults := drawMachine(rng)
		r, w, clean := rules(drawWanted(rng, good)), running(ran...), running(good...)
		odds := 1 + rng.IntN(10)
		w.answer = func(ask sml.Ask, a *sml.Answer) {
			switch n := len(a.Measurements); rng.IntN(5 * odds) {
			case 0:
				a.Branch = mangle(rng, a.Branch)
			case 1:
				*a = must(clean.Answer(clean.Forest.Checkpoint.Size, ask)).Answers[0]
			case 2:
				ask.Depth = rng.IntN(2)
				*a = must(w.Answer(w.Forest.Checkpoint.Size, ask)).Answers[0]
			case 3:
				a.Measurements = clean.Log
			case 4:
				if n > 0 {
					i := rng.IntN(n)
					a.Measurements[i] = mangle(rng, a.Measurements[i])
				}
			}
		}
		w.evidence = func(e *sml.Evidence) {
			for range odds % 4 {
				i := rng.IntN(len(e.Measurements))
				e.Measurements[i] = mangle(rng, e.Measurements[i])
			}
		}
		for _, o := range []validator.Options{fastMode, {}} {
			v := w.attest(r, o)
			found := named(v.Faults)
			if v.OK && len(faults) > 0 || slices.ContainsFunc(found, func(f string) bool { return !slices.Contains(faults, f) }) {
				t.Fatalf("seed %d: got %+v; want %q", seed, v, faults)
			}
			for at, m := range w.Log {
				item := must(m.Item())
				is := func(f string) bool {
					return strings.HasPrefix(f, string(item.Name)+" ") && strings.HasSuffix(f, "violation") == (item.Class == sml.ClassViolation)
				}
				hides := func(x validator.Tamper) bool {
					return x.Prefix != nil && x.Prefix.Contains(treebuilder.Prefix{Key: item.Key(), Bits: 512}) ||
						x.Range != nil && x.Range.Start <= uint64(at) && uint64(at) < x.Range.End
				}
				wanted := slices.ContainsFunc(clean.Log, func(g sml.Measurement) bool { return slices.Equal(g, m) })
				if !wanted && slices.ContainsFunc(faults, is) && !slices.ContainsFunc(found, is) && !slices.ContainsFunc(v.Tamper, hides) && len(v.Tamper) < 100 {
					t.Fatalf("seed %d, %+v: %s is lost in %+v", seed, o, item.Name, v)
				}
			}
		}
	}
}

func TestFastModeNarrowsTamper(t *testing.T) {
	good := et.Files(0, 500)
	hidden, other := et.File("/hidden", "1"), et.File("/other", "2")
	key := treebuilder.Prefix{Key: sml.RecordItem(hidden).Key(), Bits: 512}
	w, r := running(append(good, hidden, other)...), rules(validator.Wanted{Reference: referenceOf(good)})
	for name, c := range map[string]struct {
		lie  func(sml.Ask, *sml.Answer)
		bits int
	}{
		"leaf": {func(_ sml.Ask, a *sml.Answer) {
			a.Measurements = slices.DeleteFunc(a.Measurements, func(m sml.Measurement) bool { return must(m.Item()).Key() == key.Key })
		}, 512},
		"node": {func(ask sml.Ask, a *sml.Answer) {
			if ask.Prefix.Contains(key) && ask.Prefix.Bits+ask.Depth > 7 {
				a.Branch[len(a.Branch)-1] ^= 1
			}
		}, 7},
	} {
		w.answer = c.lie
		v := w.attest(r, validator.Options{Fast: true, Outline: true})
		if v.OK || len(v.Tamper) != 1 || !v.Tamper[0].Prefix.Contains(key) || v.Tamper[0].Prefix.Bits != c.bits || !slices.Equal(named(v.Faults), []string{"/other new"}) {
			t.Errorf("%s: got %+v", name, v)
		}
		if n := conditions(v.Outline, map[validator.Condition]int{}); n[validator.Tampered] != 1 || n[validator.Pruned] == 0 || v.Outline.Faults != 1 {
			t.Errorf("%s: the outline has %v", name, n)
		}
	}
}

func conditions(o *validator.Outline, n map[validator.Condition]int) map[validator.Condition]int {
	n[o.Condition]++
	for _, child := range o.Children {
		conditions(child, n)
	}
	return n
}

func TestFastModeRefuses(t *testing.T) {
	w := running()
	w.summary = func(s *sml.Summary) { s.Steps[0].Checkpoint.InventoryRoot = treebuilder.EmptyRoot() }
	wantOnly(t, w.attest(nil, fastMode), validator.CheckForest, "")
	w.summary = nil
	wantGood(t, w.attest(nil, fastMode), "Fast mode trusts the agent")
	state := w.attest(nil, validator.Options{}).State
	for _, o := range []validator.Options{{Require: sml.Sealed}, {State: state}} {
		o.Fast, o.Key = true, w.Key.Public()
		if v, err := validator.Attest(t.Context(), w, o); err == nil {
			t.Errorf("%+v: got %+v", o, v)
		}
	}
	w.mute = true
	if v, err := validator.Attest(t.Context(), w, validator.Options{Fast: true, Key: w.Key.Public()}); err == nil {
		t.Errorf("no answers: got %+v", v)
	}
	w.mute = false
	w.Append(sml.Notice{Code: sml.NoticeLost}.Measurement())
	w.Checkpoint()
	r := rules(validator.Wanted{Reference: referenceOf(nil), KnownGood: knownGood(t)})
	for range 2 {
		if v := w.attest(r, fastMode); v.OK {
			t.Errorf("lost events pass: %+v", v)
		}
	}
}

func TestEachAttestationHasItsOwnNonce(t *testing.T) {
	w := running()
	var first *sml.Evidence
	w.evidence = func(e *sml.Evidence) {
		if first == nil {
			first = e
		}
		*e = *first
	}
	wantGood(t, w.attest(nil, validator.Options{}), "")
	wantOnly(t, w.attest(nil, validator.Options{}), validator.CheckNonce, "")
}

// An agent could quote any hash as its root, and so a tree of any depth.
func TestNodeMustLieUnderItsParent(t *testing.T) {
	w := running()
	leaf := w.Machine.Inventory.Root()
	root := treebuilder.Node{Children: [2]sml.Hash{leaf, leaf}}
	checkpoint := w.Now()
	checkpoint.InventoryRoot = root.Hash()
	w.Do(sml.Step{Checkpoint: checkpoint})
	w.answer = func(ask sml.Ask, a *sml.Answer) {
		*a = must(w.Answer(1, sml.Ask{Depth: 1, Measurements: true})).Answers[0]
		if ask.Prefix.Bits == 0 {
			a.Branch = must((&treebuilder.Branch{Node: &root, Children: [2]*treebuilder.Branch{{Hash: leaf}, {Hash: leaf}}}).AppendBinary(nil))
		}
	}
	wantOnly(t, w.attest(nil, fastMode), validator.CheckInventory, "")
}
