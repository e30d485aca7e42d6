package validator_test

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// An attestation key signs outside data too. Only a message that is a quote of
// these PCRs under this nonce may pass, as docs/reference/formats.md reads it.
func FuzzQuote(f *testing.F) {
	m := running().Machine
	honest := evidence(m)
	f.Add(honest.Quote.Message, []byte{})
	f.Add(honest.Quote.Message, honest.Quote.Signature)
	f.Add(tpm2.Marshal(tpm2.TPMSAttest{
		Magic: tpm2.TPMGeneratedValue, Type: tpm2.TPMSTAttestCertify, Attested: tpm2.NewTPMUAttest(tpm2.TPMSTAttestCertify, &tpm2.TPMSCertifyInfo{}),
	}), []byte{})
	pcrDigest := honest.Quote.Message[len(honest.Quote.Message)-sha256.Size:]
	f.Fuzz(func(t *testing.T, message, signature []byte) {
		forged := len(signature) > 0
		if digest := sha256.Sum256(message); !forged {
			r, s, _ := ecdsa.Sign(rand.Reader, m.Key, digest[:]) // A failure gives no signature, and a panic.
			signature = slices.Concat([]byte{0, 0x18, 0, 0x0b, 0, 32}, r.FillBytes(make([]byte, 32)), []byte{0, 32}, s.FillBytes(make([]byte, 32)))
		}
		e := *honest
		e.Quote = sml.Quote{Message: message, Signature: signature}
		if !audit(t, &e, options(m)).OK {
			return
		}
		if forged && !bytes.Equal(message, honest.Quote.Message) || !bytes.HasPrefix(message, []byte("\xffTCG\x80\x18")) ||
			!bytes.Contains(message, append([]byte{0, byte(len(nonce))}, nonce...)) || !bytes.Contains(message, pcrDigest) {
			t.Errorf("%x passes", message)
		}
	})
}

// No lie in a summary or an answer hides a fault from fast mode, or makes one up.
func FuzzFastMode(f *testing.F) {
	good := et.Files(0, 90)
	m := running(append(slices.Clone(good), et.File("/bad", "x"), violation("/open"))...).Machine
	m.Seal(1)
	clean := running(good...)
	wanted := []*validator.Rules{rules(validator.Wanted{Policy: policyOf(good)}), rules(validator.Wanted{Reference: referenceOf(good)})}
	faults := []string{"/bad new", "/open violation"}
	for lie := range byte(12) {
		f.Add([]byte{lie, lie, lie, lie, lie, lie})
	}
	f.Fuzz(func(t *testing.T, choices []byte) {
		s := script(choices)
		o := validator.Options{Key: m.Key.Public(), Fast: true, Outline: true, Rules: oneOf(&s, wanted...)}
		w, r := &wire{Machine: m}, relay{script: &s, scene: &scene{machine: m}}
		w.summary = func(summary *sml.Summary) {
			switch base := &summary.Base; s.pick(12) {
			case 1:
				summary.Steps = edit(&s, summary.Steps, r.step, r.alterStep)
			case 2:
				summary.Steps[0].Checkpoint = clean.Now()
			case 3:
				*base = m.Forest
				base.Checkpoint, base.Leaves, base.Closed, base.Sealed = *clean.Now(), uint64(s.pick(8)), s.pick(2) == 0, s.pick(2) == 0
			}
		}
		w.answer = func(ask sml.Ask, a *sml.Answer) {
			switch s.pick(12) {
			case 1:
				a.Branch = s.mangle(a.Branch)
			case 2:
				*a = must(clean.Answer(clean.Forest.Checkpoint.Size, ask)).Answers[0]
			case 3:
				ask.Depth = s.pick(sml.MaxDepth + 2)
				*a = must(m.Answer(m.Forest.Checkpoint.Size, ask)).Answers[0]
			case 4, 5:
				a.Measurements = edit(&s, a.Measurements, r.measurement, r.alterMeasurement)
			}
		}
		v, err := validator.Attest(context.Background(), w, o)
		if err != nil {
			return
		}
		got := named(v.Faults)
		whole := slices.Equal(got, faults) && v.Violations == 1 && v.Measurements == m.Now().Size && v.LogRoot == m.Now().LogRoot
		if v.OK || len(v.Tamper) == 0 && !whole || slices.ContainsFunc(got, func(fault string) bool { return !slices.Contains(faults, fault) }) {
			t.Errorf("got %+v", v)
		}
	})
}

// No proof file passes a statement that is false of the machine.
func FuzzProof(f *testing.F) {
	m := machine()
	for _, subject := range []validator.Subject{aboutFile(3), aboutFile(99), aboutNode(0x40, 2), aboutRange(8, 16)} {
		var file bytes.Buffer
		p := must(validator.Prove(evidence(m), subject))
		_ = must(0, p.Encode(&file))
		f.Add(file.Bytes(), p.Branch)
	}
	f.Fuzz(func(t *testing.T, file, branch []byte) {
		p, err := validator.ParseProof(file)
		if err != nil {
			return
		}
		p.Branch = branch // Beneath base64, a fuzzer gets further.
		if strings.ContainsFunc(p.Statement.String(), func(c rune) bool { return c < ' ' }) {
			t.Errorf("%q is not safe to print", p.Statement.String())
		}
		v, err := validator.CheckProof(p, m.Key.Public(), []byte(nonce), nil)
		if err == nil && v.OK && (*v.Checkpoint != *m.Now() || !trueOf(m, *v.Proved)) {
			t.Errorf("it passes that %v", v.Proved)
		}
	})
}

// A state that is accepted can be written again and audited from. Whoever writes
// it can hide a fault, but must not crash the validator.
func FuzzState(f *testing.F) {
	sceneOf := scenes()
	for story := range byte(len(stories())) {
		s := sceneOf(story, 7)
		f.Add(story, must(s.options.State.MarshalJSON()))
		if s.verdict.State != nil {
			f.Add(story, must(s.verdict.State.MarshalJSON()))
		}
	}
	f.Add(byte(0), must(os.ReadFile(filepath.Join("testdata", "v1", "state.json"))))
	f.Fuzz(func(t *testing.T, story byte, file []byte) {
		state, err := validator.ParseState(file)
		if err != nil {
			return
		}
		file = must(state.MarshalJSON())
		if again := must(must(validator.ParseState(file)).MarshalJSON()); !bytes.Equal(again, file) {
			t.Fatalf("%s is written again as %s", file, again)
		}
		s := sceneOf(story, 7)
		o := s.options
		o.State = state
		e := must(s.machine.Quote(t.Context(), sml.QuoteRequest{Nonce: o.Nonce, From: o.Cursor()}))
		e.Tail = s.evidence.Tail
		if v, err := validator.Audit(e, o); err == nil && v.State != nil {
			if _, err := validator.ParseState(must(v.State.MarshalJSON())); err != nil {
				t.Errorf("the next state cannot be read: %v", err)
			}
		}
	})
}
