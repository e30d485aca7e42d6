package validator_test

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

const nonce = "a fresh nonce"

// machine has 41 measurements under checkpoints of 11, 21, 31 and 41.
func machine() *et.Machine {
	m := et.New(1)
	for i := 0; i < 40; i += 10 {
		m.Measure(et.Files(i, i+10)...)
		m.Checkpoint()
	}
	return m
}

func options(m *et.Machine) validator.Options {
	return validator.Options{Key: m.Key.Public(), Nonce: []byte(nonce)}
}

func evidence(m *et.Machine) *sml.Evidence { return m.Evidence([]byte(nonce)) }

func audit(t testing.TB, e *sml.Evidence, o validator.Options) *validator.Verdict {
	t.Helper()
	v, err := validator.Audit(e, o)
	if err != nil {
		t.Fatal(err)
	}
	wantSameFromStreams(t, e, o, v)
	return v
}

// wantOnly requires that one check failed, for this reason, and no other.
func wantOnly(t *testing.T, v *validator.Verdict, check validator.Check, detail string) {
	t.Helper()
	if v.OK || len(v.Tamper) == 0 || !strings.Contains(v.Tamper[0].Detail, detail) ||
		slices.ContainsFunc(v.Tamper, func(x validator.Tamper) bool { return x.Check != check }) {
		t.Errorf("got ok=%v and tamper %+v; want only %s: %s", v.OK, v.Tamper, check, detail)
	}
}

func wantGood(t *testing.T, v *validator.Verdict, limit string) {
	t.Helper()
	if !v.OK || !strings.Contains(strings.Join(v.Limits, "\n"), limit) {
		t.Errorf("got %+v; want a good verdict with the limit %q", v, limit)
	}
}

func without(list []int, n int) []int {
	return slices.DeleteFunc(list, func(x int) bool { return x == n })
}

func onPCR(pcr uint32, r imalog.Record) imalog.Record { r.PCR = pcr; return r }

func TestAlteredEvidence(t *testing.T) {
	resign := func(change func(*tpm2.TPMSAttest)) func(*et.Machine, *sml.Evidence) {
		return func(m *et.Machine, e *sml.Evidence) {
			attest := m.Attest([]byte(nonce))
			change(&attest)
			e.Quote = m.Sign(attest)
		}
	}
	for _, c := range []struct {
		name   string
		alter  func(*et.Machine, *sml.Evidence)
		check  validator.Check
		detail string
	}{
		{"another key", func(m *et.Machine, e *sml.Evidence) { e.Quote = et.New(2).Sign(m.Attest([]byte(nonce))) }, validator.CheckSignature, "not signed by this key"},
		{"altered message", func(_ *et.Machine, e *sml.Evidence) { e.Quote.Message[30] ^= 1 }, validator.CheckSignature, "altered"},
		{"no signature", func(_ *et.Machine, e *sml.Evidence) { e.Quote.Signature = nil }, validator.CheckSignature, "not a TPM signature"},
		{"signature names another hash", func(_ *et.Machine, e *sml.Evidence) { e.Quote.Signature[3] = byte(tpm2.TPMAlgSHA1) }, validator.CheckSignature, "not signed"},
		{"outside data", resign(func(a *tpm2.TPMSAttest) { a.Magic = 0 }), validator.CheckQuote, "not made by a TPM"},
		{"a certification", resign(func(a *tpm2.TPMSAttest) {
			a.Type, a.Attested = tpm2.TPMSTAttestCertify, tpm2.NewTPMUAttest(tpm2.TPMSTAttestCertify, &tpm2.TPMSCertifyInfo{})
		}), validator.CheckQuote, "not a quote"},
		{"old nonce", resign(func(a *tpm2.TPMSAttest) { a.ExtraData.Buffer = []byte(nonce[:4]) }), validator.CheckNonce, "old one"},
		{"other PCRs with the same values", resign(func(a *tpm2.TPMSAttest) {
			info, _ := a.Attested.Quote()
			info.PCRSelect.PCRSelections[0].PCRSelect[1] ^= 0b1100 // 11 for 10
		}), validator.CheckPCRs, "selects SHA-256 PCR 11"},
		{"another bank's name", func(_ *et.Machine, e *sml.Evidence) { e.PCRs[0].Bank = "sha1" }, validator.CheckPCRs, "selects"},
		{"a byte moved between values", func(_ *et.Machine, e *sml.Evidence) {
			e.PCRs[0].Value, e.PCRs[1].Value = append(e.PCRs[0].Value, e.PCRs[1].Value[0]), e.PCRs[1].Value[1:]
		}, validator.CheckPCRs, "33 bytes"},
		{"a PCR value changed", func(_ *et.Machine, e *sml.Evidence) { e.PCRs[3].Value[0] ^= 1 }, validator.CheckPCRs, "not those"},
		{"a PCR dropped", func(_ *et.Machine, e *sml.Evidence) { e.PCRs = e.PCRs[:12] }, validator.CheckPCRs, "lacks"},
		{"a PCR added", func(_ *et.Machine, e *sml.Evidence) { e.PCRs = append(e.PCRs, e.PCRs[0]) }, validator.CheckPCRs, "does not select"},
		{"a written value", func(_ *et.Machine, e *sml.Evidence) { e.Steps[2].Written[1][0] ^= 1 }, validator.CheckForest, "do not follow"},
		{"a step that does nothing", func(_ *et.Machine, e *sml.Evidence) { e.Steps = append(e.Steps, sml.Step{}) }, validator.CheckForest, "exactly one"},
		{"a checkpoint that shrinks", func(_ *et.Machine, e *sml.Evidence) { e.Steps = append(e.Steps, e.Steps[1]) }, validator.CheckForest, "follows one of 41"},
		{"a stored node", func(_ *et.Machine, e *sml.Evidence) { e.Tree[70] ^= 1 }, validator.CheckLogTree, "stored node"},
		{"a node too many", func(_ *et.Machine, e *sml.Evidence) { e.Tree = append(e.Tree, 0) }, validator.CheckLogTree, "more nodes"},
		{"a tail that no PCR covers", func(_ *et.Machine, e *sml.Evidence) {
			e.Tail = append(e.Tail, sml.AppendIMA(nil, et.File("/x", "")))
		}, validator.CheckIMA, "neither a checkpoint nor PCR 10"},
		{"a notice in the tail", func(_ *et.Machine, e *sml.Evidence) {
			e.Tail = append(e.Tail, sml.Notice{}.Measurement())
		}, validator.CheckIMA, "not IMA's"},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := machine()
			e := evidence(m)
			c.alter(m, e)
			wantOnly(t, audit(t, e, options(m)), c.check, c.detail)
		})
	}
}

// Here the quote is genuine, and the machine lies before it.
func TestLyingMachine(t *testing.T) {
	for _, c := range []struct {
		name   string
		lie    func(*et.Machine)
		check  validator.Check
		detail string
	}{
		{"register not quoted", func(m *et.Machine) { m.Quoted = without(m.Quoted, 16) }, validator.CheckPCRs, "PCR 16"},
		{"PCR 10 not quoted", func(m *et.Machine) { m.Quoted = without(m.Quoted, 10) }, validator.CheckPCRs, "PCR 10"},
		{"boot PCR not quoted", func(m *et.Machine) { m.Quoted = without(m.Quoted, 9) }, validator.CheckPCRs, "PCR 9"},
		{"a record's PCR not quoted", func(m *et.Machine) { m.Measure(onPCR(11, et.File("/x", ""))); m.Checkpoint() }, validator.CheckPCRs, "PCR 11"},
		{"register changed", func(m *et.Machine) { m.PCRs[23][0] ^= 1 }, validator.CheckForest, "PCR 23"},
		{"empty registers", func(m *et.Machine) { m.Restarts++; m.Begin() }, validator.CheckForest, "no checkpoint"},
		{"epoch of another boot", func(m *et.Machine) { m.Resets++ }, validator.CheckForest, "reset 1"},
		{"epoch from before a sleep", func(m *et.Machine) { m.Restarts++ }, validator.CheckForest, "restart 1"},
		{"checkpoint of another log", func(m *et.Machine) {
			m.Do(sml.Step{Checkpoint: &sml.Checkpoint{Size: 41}})
			m.Checkpoint()
		}, validator.CheckCheckpoint, "another log"},
		{"inventory that leaves a file out", func(m *et.Machine) {
			before := m.Now()
			m.Measure(et.File("/hidden", ""))
			now := m.Now()
			now.InventoryRoot = before.InventoryRoot
			m.Do(sml.Step{Checkpoint: now})
		}, validator.CheckInventory, "inventory"},
		{"unknown kind of measurement", func(m *et.Machine) { m.Append(sml.Measurement{99}); m.Checkpoint() }, validator.CheckLogTree, "unknown kind"},
		{"record kept from the log", func(m *et.Machine) { m.Extend(et.File("/hidden", "")) }, validator.CheckIMA, "no part"},
		{"PCR 10 empty", func(m *et.Machine) { m.PCRs[10] = sml.Hash{} }, validator.CheckIMA, "no part"},
		{"another boot", func(m *et.Machine) { m.PCRs[4][0] ^= 1 }, validator.CheckBootAggregate, "does not match"},
		{"no IMA log", func(m *et.Machine) { *m = *et.Bare(1); m.Extend(et.File("/x", "")); m.Checkpoint() }, validator.CheckIMA, "no IMA record"},
		{"no boot aggregate", func(m *et.Machine) { *m = *et.Bare(1); m.Measure(et.File("/x", "")); m.Checkpoint() }, validator.CheckBootAggregate, "does not begin"},
		{"boot aggregate in another PCR", func(m *et.Machine) {
			*m = *et.Bare(1)
			m.Quoted = slices.Insert(m.Quoted, 11, 11)
			m.Measure(onPCR(11, m.BootAggregate(10)), imalog.NewRecord("sha256", make([]byte, 32), "boot_aggregate"))
			m.Checkpoint()
		}, validator.CheckBootAggregate, "without a TPM"},
		{"boot aggregate of a bank not quoted", func(m *et.Machine) {
			*m = *et.Bare(1)
			m.Measure(imalog.NewRecord("sha1", crypto.SHA1.New().Sum(nil), "boot_aggregate"))
			m.Checkpoint()
		}, validator.CheckBootAggregate, "lacks"},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := machine()
			c.lie(m)
			wantOnly(t, audit(t, evidence(m), options(m)), c.check, c.detail)
		})
	}
}

func TestRegistersMustBeResettablePCRs(t *testing.T) {
	for _, pcrs := range [][]int{{}, {10, 23}, {23, 16}, {16, 24}} {
		m := machine()
		e := evidence(m)
		e.Steps = append(e.Steps, sml.Step{Begin: &sml.Begin{PCRs: pcrs}})
		wantOnly(t, audit(t, e, options(m)), validator.CheckForest, "registers")
	}
}

func TestOrdinaryMachines(t *testing.T) {
	violation := et.File("/var/log/open", "")
	violation.Violation = true
	t.Run("plain", func(t *testing.T) {
		m := machine()
		v := audit(t, evidence(m), options(m))
		if wantGood(t, v, "no firmware log"); v.Measurements != 41 || v.Checkpoints != 4 || !v.IntegrityOnly || len(v.Limits) > 1 {
			t.Errorf("got %+v", v)
		}
	})
	t.Run("log ahead of PCR 10", func(t *testing.T) {
		m := machine()
		m.Append(sml.AppendIMA(nil, et.File("/late", "x")))
		m.Checkpoint()
		wantGood(t, audit(t, evidence(m), options(m)), "last 1 IMA records had not reached PCR 10")
	})
	t.Run("PCR 10 ahead of the checkpoint", func(t *testing.T) {
		m := machine()
		tail := []sml.Measurement{m.Extend(et.File("/late", "x")), m.Extend(violation)}
		e := evidence(m)
		e.Tail = tail
		v := audit(t, e, options(m))
		if wantGood(t, v, ""); v.Measurements != 43 || v.Violations != 1 {
			t.Errorf("got %d measurements and %d violations, want 43 and 1", v.Measurements, v.Violations)
		}
	})
	for _, padding := range []imalog.Padding{imalog.Padded, imalog.PaddedOld} {
		t.Run("old kernel", func(t *testing.T) {
			m := et.Bare(1)
			m.Padding = padding
			m.Measure(m.BootAggregate(8), violation)
			m.Checkpoint()
			wantGood(t, audit(t, evidence(m), options(m)), "only as strong as SHA-1")
		})
	}
	t.Run("IMA started late", func(t *testing.T) {
		m := et.Bare(1)
		m.Measure(imalog.NewRecord("sha256", sml.RecordItem(m.BootAggregate(10)).Digest, "boot_aggregate_late"))
		m.Checkpoint()
		wantGood(t, audit(t, evidence(m), options(m)), "")
	})
	t.Run("slept before the first epoch", func(t *testing.T) {
		m := et.New(1)
		m.Restarts++
		m.Wipe()
		m.Checkpoint()
		wantGood(t, audit(t, evidence(m), options(m)), "hibernation")
	})
	t.Run("no IMA", func(t *testing.T) {
		m := et.Bare(1)
		m.Checkpoint()
		wantGood(t, audit(t, evidence(m), options(m)), "no IMA log")
	})
	t.Run("PCRs that others extend", func(t *testing.T) {
		m := machine()
		m.PCRs[9][0] ^= 1
		m.PCRs[10][0] ^= 1
		o := options(m)
		o.IgnorePCRs = []int{9, 10}
		v := audit(t, evidence(m), o)
		wantGood(t, v, "PCR 10 was not compared")
		wantGood(t, v, "boot aggregate was not compared")
	})
}

func TestRSAKey(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	m := machine()
	e, o := evidence(m), options(m)
	o.Key = key.Public()
	wantOnly(t, audit(t, e, o), validator.CheckSignature, "not signed")

	digest := sha256.Sum256(e.Quote.Message)
	signature, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest[:])
	if err != nil {
		t.Fatal(err)
	}
	e.Quote.Signature = tpm2.Marshal(tpm2.TPMTSignature{
		SigAlg:    tpm2.TPMAlgRSASSA,
		Signature: tpm2.NewTPMUSignature(tpm2.TPMAlgRSASSA, &tpm2.TPMSSignatureRSA{Hash: tpm2.TPMAlgSHA256, Sig: tpm2.TPM2BPublicKeyRSA{Buffer: signature}}),
	})
	wantGood(t, audit(t, e, o), "")
	e.Quote.Signature[20] ^= 1
	wantOnly(t, audit(t, e, o), validator.CheckSignature, "not signed")
}

func TestNoticesThatFail(t *testing.T) {
	for code, fails := range map[sml.NoticeCode]bool{sml.NoticeResumed: false, sml.NoticeWeak: false, sml.NoticeUnhashed: false, sml.NoticeUnwatched: false,
		sml.NoticeFull: true, sml.NoticeLost: true, sml.NoticeForeign: true, sml.NoticeUnreadable: true, "from the future": true} {
		m := machine()
		m.Append(sml.Notice{Code: code, Text: "why"}.Measurement())
		m.Checkpoint()
		v := audit(t, evidence(m), options(m))
		if want := (validator.Notice{Code: sml.Text(code), Text: "why", Fails: fails}); v.OK == fails || !slices.Equal(v.Notices, []validator.Notice{want}) {
			t.Errorf("%s: got ok=%v and %+v", code, v.OK, v.Notices)
		}
		o := options(m)
		if o.Strict = true; audit(t, evidence(m), o).OK {
			t.Errorf("%s passes although strict", code)
		}
		if o.AllowNotices = []sml.NoticeCode{code}; !audit(t, evidence(m), o).OK {
			t.Errorf("%s fails although allowed", code)
		}
	}
}

func TestKeyAndNonceAreRequired(t *testing.T) {
	m := machine()
	for _, o := range []validator.Options{{Key: m.Key.Public()}, {Nonce: []byte(nonce)}} {
		if _, err := validator.Audit(m.Evidence(o.Nonce), o); err == nil {
			t.Errorf("judged with %+v", o)
		}
	}
}

func TestExecutionsAreCountedAndJoinIMAsItems(t *testing.T) {
	m := machine()
	record := et.File("/opt/a program", "code")
	m.Measure(record)
	before := m.Now().InventoryRoot
	for _, method := range []sml.Method{sml.MethodKernel, sml.MethodLate, sml.MethodLate} {
		m.Append(sml.Exec{Method: method, Algorithm: "sha256", Digest: sml.RecordItem(record).Digest, Name: "/opt/a program"}.Measurement())
	}
	m.Checkpoint()
	v := audit(t, evidence(m), options(m))
	if !v.OK || v.Executions != (validator.Executions{Kernel: 1, Late: 2}) || m.Now().InventoryRoot != before {
		t.Errorf("got %+v", v)
	}
}
