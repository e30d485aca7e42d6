package validator_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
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

// firstRelease is an agent that has no route for the executed items.
type firstRelease struct{ *wire }

func (firstRelease) Executed(context.Context, sml.ExecutedRequest) (sml.ExecutedReply, error) {
	return sml.ExecutedReply{}, errors.ErrUnsupported
}

// plainMachine has only the methods that validator.Machine asks for.
type plainMachine struct{ validator.Machine }

// runtimePolicy lists these files, with these excludes.
func runtimePolicy(records []imalog.Record, excludes ...string) *policy.Policy {
	digests := map[string][]string{}
	for _, r := range withBoot(records) {
		item := sml.RecordItem(r)
		digests[string(item.Name)] = append(digests[string(item.Name)], fmt.Sprintf("%x", item.Digest))
	}
	text := fmt.Appendf(nil, `{"meta": {"version": 1}, "digests": %s, "excludes": %s}`, must(json.Marshal(digests)), must(json.Marshal(append([]string{}, excludes...))))
	return must(policy.Parse(text, nil))
}

// ground is the one reason for which a file of a drawn machine could pass.
type ground int

const (
	noGround ground = iota
	byDigest
	bySignature
	byExclude
	byDataPattern
	byReleasedPattern
	byBeingEmpty
	grounds
)

type drawnFile struct {
	record    imalog.Record
	ground    ground
	read, ran bool
}

func drawFile(rng *rand.Rand, i int) drawnFile {
	f := drawnFile{ground: ground(rng.IntN(int(grounds)))}
	format := map[ground]string{byExclude: "/srv/%d", byDataPattern: "/data/%d", byReleasedPattern: "/var/log/%d.log"}[f.ground]
	if format == "" {
		format = "/usr/bin/%d"
	}
	f.record = et.File(fmt.Sprintf(format, i), fmt.Sprint(i))
	switch f.ground {
	case byBeingEmpty:
		f.record = et.File(fmt.Sprintf(format, i), "")
	case bySignature:
		f.ground = byDigest // There is one signed file, which the caller adds.
	}
	return f
}

// drawRules spreads the digests and the patterns over every kind of rule.
func drawRules(rng *rand.Rand, listed []imalog.Record) validator.Wanted {
	const released = `/var/log/(?:wtmp|btmp|lastlog|faillog|syslog|messages|[^/]+\.log)(?:\.[0-9]+)?(?:\.gz)?$`
	var places [3][]string
	for _, p := range []string{"/srv/", "(?#data)/data/", released} {
		at := rng.IntN(len(places))
		places[at] = append(places[at], p)
	}
	var lists [3][]imalog.Record
	for _, r := range listed {
		at := rng.IntN(len(lists))
		lists[at] = append(lists[at], r)
	}
	w := validator.Wanted{
		Policy:    runtimePolicy(lists[0], places[0]...).WithKeys(must(policy.ParseKeys(must(os.ReadFile("../testdata/ima/odd/rsa.pem"))))...),
		Reference: referenceOf(lists[1], places[1]...), Excludes: places[2], StrictExcludes: rng.IntN(4) == 0,
	}
	for _, r := range lists[2] {
		w.Subtrees = append(w.Subtrees, treebuilder.Node{Prefix: treebuilder.Prefix{Key: sml.RecordItem(r).Key(), Bits: 512}}.Hash())
	}
	return w
}

// expected applies the rule in the plainest way.
func expected(files []drawnFile, strict bool) (faults, excused []string) {
	var read []string
	for _, f := range files {
		name := string(sml.RecordItem(f.record).Name)
		switch {
		case !f.read && !f.ran, f.ground == byDigest, f.ground == bySignature && f.read:
		case f.ran && f.ground == byExclude && !strict:
			excused = append(excused, name)
		case f.ran:
			faults = append(faults, name+" ran")
		case f.ground == noGround:
			read = append(read, name+" was read")
		}
	}
	slices.Sort(faults)
	slices.Sort(read)
	slices.Sort(excused)
	return append(faults, read...), excused
}

func listed(v *validator.Verdict) (faults, excused []string) {
	for _, f := range v.Faults {
		faults = append(faults, string(f.Name)+map[bool]string{true: " ran", false: " was read"}[f.Executed])
	}
	for _, f := range v.Excused {
		excused = append(excused, string(f.Name))
	}
	return faults, excused
}

// The rule of code and data, in every mode and under every kind of rule. Files are
// read and run in any order, with an attestation after each round, so that the
// state and the known-good store have seen a file as data before it runs.
func TestExecutedItemPassesOnlyByDigestSignatureOrListedExclude(t *testing.T) {
	t.Parallel()
	store, signedFile := knownGood(t), signed()["rsa.sh"]
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 10))
		files := []drawnFile{{record: signedFile, ground: bySignature}}
		var digests []imalog.Record
		for i := range 1 + rng.IntN(60) {
			if files = append(files, drawFile(rng, i)); files[i+1].ground == byDigest {
				digests = append(digests, files[i+1].record)
			}
		}
		base := et.Files(0, 10)
		wanted := drawRules(rng, append(digests, base...))
		if rng.IntN(2) == 0 {
			wanted.KnownGood = store
		}
		w, r := running(base...), rules(wanted)
		var state *validator.State
		for round := range 4 {
			for i := range files {
				if f := &files[i]; rng.IntN(3) == 0 {
					f.read = true
					w.Measure(f.record)
				} else if rng.IntN(4) == 0 {
					f.ran = true
					w.Append(execOf(f.record))
				}
			}
			w.Checkpoint()
			wantFaults, wantExcused := expected(files, wanted.StrictExcludes)
			for _, mode := range []struct {
				name    string
				machine validator.Machine
				options validator.Options
			}{
				{"fast", w, fastMode}, {"audit", w, validator.Options{}}, {"state", w, validator.Options{State: state}},
				{"fast, first release", firstRelease{w}, fastMode}, {"fast, plain machine", plainMachine{w}, fastMode},
			} {
				mode.options.Key, mode.options.Rules = w.Key.Public(), r
				v := must(validator.Attest(t.Context(), mode.machine, mode.options))
				faults, excused := listed(v)
				if !slices.Equal(faults, wantFaults) || !slices.Equal(excused, wantExcused) || v.OK != (len(faults) == 0) || len(v.Tamper) > 0 {
					t.Fatalf("seed %d, round %d, %s: got faults %q, excused %q, tamper %v;\nwant %q, %q", seed, round, mode.name, faults, excused, v.Tamper, wantFaults, wantExcused)
				}
				if mode.name == "state" {
					state = must(validator.ParseState(must(v.State.MarshalJSON())))
				}
			}
		}
	}
}

// middleman changes the machine's word on what was executed.
type middleman struct {
	*wire
	forge func(sml.ExecutedRequest, *sml.ExecutedReply)
}

func (r middleman) Executed(ctx context.Context, request sml.ExecutedRequest) (sml.ExecutedReply, error) {
	reply := must(r.wire.Executed(ctx, request))
	r.forge(request, &reply)
	return reply, nil
}

func TestRelayCannotTurnCodeIntoData(t *testing.T) {
	program := et.File("/var/log/a.log", "a program")
	w := running(append(et.Files(0, 20), program)...)
	r := rules(validator.Wanted{Policy: runtimePolicy(et.Files(0, 20), "(?#data)/var/log/")})
	var before sml.ExecutedReply
	attest := func(forge func(sml.ExecutedRequest, *sml.ExecutedReply)) *validator.Verdict {
		return must(validator.Attest(t.Context(), middleman{w, forge}, validator.Options{Key: w.Key.Public(), Rules: r, Fast: true}))
	}
	wantGood(t, attest(func(_ sml.ExecutedRequest, reply *sml.ExecutedReply) { before = *reply }), "passed by their name, as data")
	w.Append(execOf(program))
	w.Checkpoint()
	for name, forge := range map[string]func(sml.ExecutedRequest, *sml.ExecutedReply){
		"another answer":    func(_ sml.ExecutedRequest, reply *sml.ExecutedReply) { reply.Executed[0] = false },
		"no answer":         func(_ sml.ExecutedRequest, reply *sml.ExecutedReply) { reply.Executed = nil },
		"an earlier answer": func(_ sml.ExecutedRequest, reply *sml.ExecutedReply) { *reply = before },
		"an answer about another item": func(request sml.ExecutedRequest, reply *sml.ExecutedReply) {
			request.Keys = make([]byte, len(request.Keys))
			*reply = must(w.Executed(t.Context(), request))
		},
		"an answer about an earlier log": func(request sml.ExecutedRequest, reply *sml.ExecutedReply) {
			request.Size = 1
			*reply = must(w.Executed(t.Context(), request))
		},
		"a signed answer that is too short": func(request sml.ExecutedRequest, reply *sml.ExecutedReply) {
			statement, alone := request.Statement(w.Machine.Inventory.Root(), nil), *w.Machine
			alone.Quoted = []int{0}
			*reply = sml.ExecutedReply{Quote: alone.Sign(alone.Attest(statement[:]))}
		},
		"an ordinary quote of the statement": func(request sml.ExecutedRequest, reply *sml.ExecutedReply) {
			reply.Executed[0] = false
			statement := request.Statement(w.Machine.Inventory.Root(), reply.Executed)
			reply.Quote = w.Evidence(statement[:]).Quote
		},
	} {
		t.Run(name, func(t *testing.T) { wantOnly(t, attest(forge), validator.CheckInventory, "executed") })
	}
}

func TestEmptyFile(t *testing.T) {
	good := []imalog.Record{et.File("/etc/sudoers", "rules")}
	w := running(append(et.Files(0, 9), et.File("/etc/.#.updated8f3a", ""), et.File("/etc/sudoers", ""))...)
	good = append(good, et.Files(0, 9)...)
	bothModes(t, w, rules(validator.Wanted{Policy: policyOf(good)}), "/etc/sudoers changed")
	bothModes(t, w, rules(validator.Wanted{Reference: referenceOf(good)}), "/etc/sudoers changed")
}

func TestEmptyPatternPassesNothing(t *testing.T) {
	w := running(et.File("/bad", "x"))
	for _, empty := range []string{"", "^", "(?#data)", "/tmp/|", "(?:)"} {
		if _, err := validator.NewRules(validator.Wanted{Policy: policyOf(nil), Excludes: []string{empty}}); err == nil || !strings.Contains(err.Error(), "empty") {
			t.Errorf("%q: got %v", empty, err)
		}
		for _, stored := range []validator.Wanted{{Policy: runtimePolicy(nil, empty)}, {Reference: referenceOf(nil, empty)}} {
			v := w.attest(rules(stored), validator.Options{})
			if wantFaults(t, empty, v, "/bad new"); !strings.Contains(strings.Join(v.Limits, " "), "is empty") {
				t.Errorf("%q: got the limits %q", empty, v.Limits)
			}
		}
	}
}

func TestReleasedPatternDoesNotMatchBeforeALineBreak(t *testing.T) {
	w := running(et.File("/var/lib/dendro/dendro-epoch\n", "x"), et.File("/etc/hostname\n", "x"), et.File("/etc/hostname", "x"))
	r := rules(validator.Wanted{Policy: runtimePolicy(nil, "/var/lib/dendro/dendro-epoch$", "/etc/(?:hostname|adjtime)$")})
	bothModes(t, w, r, `/etc/hostname\x0a new`, `/var/lib/dendro/dendro-epoch\x0a new`)
}

func TestLogThatSawNothingFailsUnderRules(t *testing.T) {
	for name, m := range map[string]*et.Machine{"no IMA log": et.Bare(1), "no IMA policy": et.New(1)} {
		for i := range 20 {
			m.Append(sml.Notice{Code: sml.NoticeUnwatched, Text: sml.Text(fmt.Sprint(i))}.Measurement())
		}
		m.Checkpoint()
		m.Seal(1)
		w := &wire{Machine: m}
		for _, wanted := range []validator.Wanted{{Policy: policyOf(nil)}, {Reference: referenceOf(et.Files(0, 50))}} {
			r := rules(wanted)
			state := w.attest(r, validator.Options{}).State
			for _, o := range []validator.Options{{}, fastMode, {State: state}} {
				if v := w.attest(r, o); v.OK || !v.Blind || len(v.Faults)+len(v.Tamper) > 0 {
					t.Errorf("%s, %+v: got %+v", name, o, v)
				}
			}
		}
		wantGood(t, w.attest(nil, validator.Options{}), "")
	}
	w, r := running(), rules(validator.Wanted{Reference: referenceOf(et.Files(0, 1))})
	w.Append(execOf(et.Files(0, 1)[0]))
	w.Checkpoint()
	bothModes(t, w, r)
	wantGood(t, w.attest(r, validator.Options{State: w.attest(r, validator.Options{}).State}), "")

	aggregate := et.Bare(1).BootAggregate(10)
	entries := must(imalog.Parse(must(os.ReadFile("../testdata/ima/boot-a/binary_runtime_measurements"))))[:1]
	v := must(validator.Replay(entries, validator.ReplayOptions{Rules: rules(validator.Wanted{Policy: policyOf([]imalog.Record{aggregate, entries[0].Record})})}))
	if v.OK || !v.Blind {
		t.Errorf("a bare log: got %+v", v)
	}
}
