package validator_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

func aboutFile(i int) validator.Subject {
	return validator.Subject{Digest: sml.RecordItem(et.Files(i, i+1)[0]).DigestText()}
}

func aboutRange(start, end uint64) validator.Subject {
	return validator.Subject{Range: &validator.Range{Start: start, End: end}}
}

func aboutNode(first byte, bits int) validator.Subject {
	return validator.Subject{Node: &treebuilder.Prefix{Key: treebuilder.Key{first &^ (0xff >> bits)}, Bits: bits}}
}

func encodeProof(t *testing.T, p *validator.Proof) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := p.Encode(&file); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// prove returns a proof that has been through its file.
func prove(t *testing.T, e *sml.Evidence, s validator.Subject) *validator.Proof {
	t.Helper()
	p, err := validator.Prove(e, s)
	if err == nil {
		p, err = validator.ParseProof(encodeProof(t, p))
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func checkProof(t *testing.T, m *et.Machine, p *validator.Proof, want *validator.Statement) *validator.ProofVerdict {
	t.Helper()
	v, err := validator.CheckProof(p, m.Key.Public(), []byte(nonce), want)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestProofsHoldInEveryStateOfTheForest(t *testing.T) {
	for n := range 10 {
		for _, sealed := range []bool{false, true} {
			m := et.New(1)
			for i := range n + 1 {
				m.Measure(et.Files(i, i+1)...)
				m.Checkpoint()
			}
			if sealed {
				m.Seal(7)
			}
			e := evidence(m)
			for _, want := range []validator.Statement{
				{Subject: aboutFile(n)},
				{Subject: aboutFile(n + 1), Absent: true},
				{Subject: aboutNode(0, 0), Value: &m.Now().InventoryRoot},
				{Subject: aboutRange(0, m.Now().Size), Value: &m.Now().LogRoot},
				{Subject: aboutRange(1, 2), Value: new(m.Log[1].Leaf())},
			} {
				v := checkProof(t, m, prove(t, e, want.Subject), &want)
				if !v.OK || v.Assurance != sml.Open || *v.Checkpoint != *m.Now() {
					t.Errorf("%d checkpoints, sealed %v, %v: got %+v", n+1, sealed, want, v)
				}
			}
		}
	}
}

func TestEachCheckOfAProof(t *testing.T) {
	m := machine()
	other := machine()
	other.Measure(et.Files(99, 100)...)
	other.Checkpoint()
	present, absent, node, span := aboutFile(3), aboutFile(99), aboutNode(0x40, 2), aboutRange(8, 16)
	type proof = validator.Proof
	// forged claims the other machine's checkpoint, with the registers that were quoted.
	forged := func(p *proof) sml.Forest {
		quoted := p.Base
		for _, step := range p.Steps {
			quoted, _, _ = quoted.Next(step, nil)
		}
		lie := prove(t, evidence(other), absent)
		p.Statement, p.Branch, quoted.Checkpoint = lie.Statement, lie.Branch, *other.Now()
		return quoted
	}
	for name, c := range map[string]struct {
		subject validator.Subject
		change  func(*proof)
		check   validator.Check
		detail  string
	}{
		"signature": {present, func(p *proof) { p.Quote = et.New(2).Sign(m.Attest([]byte(nonce))) }, validator.CheckSignature, ""},
		"nonce":     {present, func(p *proof) { p.Quote = m.Sign(m.Attest([]byte("old"))) }, validator.CheckNonce, ""},
		"PCR":       {present, func(p *proof) { p.PCRs[0].Value[0]++ }, validator.CheckPCRs, ""},
		"no steps":  {absent, func(p *proof) { p.Base, p.Steps = forged(p), nil }, validator.CheckForest, "through a checkpoint"},
		"only a close": {absent, func(p *proof) {
			p.Base, p.Steps = forged(p), []sml.Step{{Close: true}}
			p.Base.Leaves = 6
		}, validator.CheckForest, "through a checkpoint"},
		"no registers": {absent, func(p *proof) {
			p.Base, p.Steps = forged(p), []sml.Step{{Checkpoint: other.Now()}}
			p.Base.Begin.PCRs, p.Base.Values = nil, nil
		}, validator.CheckForest, "set of registers"},
		"a register that no PCR holds": {absent, func(p *proof) {
			p.Base, p.Steps = forged(p), []sml.Step{{Checkpoint: other.Now()}}
			p.Base.Values, p.Base.Closed = append(p.Base.Values, sml.Hash{}), true
			_, p.Steps[0].Written, _ = p.Base.Next(p.Steps[0], nil)
		}, validator.CheckForest, "set of registers"},
		"impossible step": {present, func(p *proof) { p.Steps = append(p.Steps, sml.Step{}) }, validator.CheckForest, "step"},
		"written value":   {present, func(p *proof) { p.Steps[0].Written[0][0]++ }, validator.CheckForest, "do not follow"},
		"another checkpoint": {absent, func(p *proof) {
			forged(p)
			p.Steps[0].Checkpoint = other.Now()
			_, p.Steps[0].Written, _ = p.Base.Next(p.Steps[0], nil)
		}, validator.CheckForest, "the TPM quoted"},
		"nothing is held against a false checkpoint": {present, func(p *proof) { p.Steps[0].Checkpoint = other.Now() }, validator.CheckForest, ""},
		"another boot": {present, func(p *proof) { p.Base.Begin.Resets++ }, validator.CheckForest, "TPM reset"},

		"broken branch":     {present, func(p *proof) { p.Branch = p.Branch[1:] }, validator.CheckInventory, ""},
		"another inventory": {absent, func(p *proof) { forged(p) }, validator.CheckInventory, "leads to the root"},
		"unopened branch": {present, func(p *proof) {
			p.Statement.Absent = true
			p.Branch, _ = (&treebuilder.Branch{Hash: m.Now().InventoryRoot}).AppendBinary(nil)
		}, validator.CheckInventory, "does not decide"},
		"presence denied":  {present, func(p *proof) { p.Statement.Absent = true }, validator.CheckInventory, "does not show"},
		"absence denied":   {absent, func(p *proof) { p.Statement.Absent = false }, validator.CheckInventory, "does not show"},
		"value of a node":  {node, func(p *proof) { p.Statement.Value[0]++ }, validator.CheckInventory, "does not show"},
		"value of a range": {span, func(p *proof) { p.Statement.Value[0]++ }, validator.CheckLogTree, "leads to the root"},
		"range moved":      {span, func(p *proof) { p.Statement.Subject = aboutRange(16, 24) }, validator.CheckLogTree, "leads to the root"},
		"range unaligned":  {span, func(p *proof) { p.Statement.Subject = aboutRange(9, 16) }, validator.CheckLogTree, "no subtree"},
		"range beyond":     {span, func(p *proof) { p.Statement.Subject = aboutRange(64, 72) }, validator.CheckLogTree, "not in a log"},
		"range empty":      {span, func(p *proof) { p.Statement.Subject = aboutRange(8, 8) }, validator.CheckLogTree, "not in a log"},
		"range absent":     {span, func(p *proof) { p.Statement.Absent = true }, validator.CheckLogTree, "must have a value"},
		"range unvalued":   {span, func(p *proof) { p.Statement.Value = nil }, validator.CheckLogTree, "must have a value"},
		"extra sibling":    {span, func(p *proof) { p.Siblings = append(p.Siblings, sml.Hash{}) }, validator.CheckLogTree, "siblings"},
	} {
		t.Run(name, func(t *testing.T) {
			p := prove(t, evidence(m), c.subject)
			c.change(p)
			v := checkProof(t, m, p, nil)
			wantOnly(t, &validator.Verdict{OK: v.OK, Tamper: v.Tamper}, c.check, c.detail)
			if v.Proved != nil || v.Checkpoint != nil {
				t.Errorf("a broken proof shows %v at %v", v.Proved, v.Checkpoint)
			}
		})
	}
}

func TestSoundProofOfSomethingElseIsUnmet(t *testing.T) {
	m := machine()
	for _, c := range []struct {
		subject validator.Subject
		want    validator.Statement
	}{
		{aboutFile(3), validator.Statement{Subject: aboutFile(4)}},
		{aboutFile(3), validator.Statement{Subject: aboutFile(3), Absent: true}},
		{aboutFile(99), validator.Statement{Subject: aboutFile(99)}},
		{aboutNode(0, 1), validator.Statement{Subject: aboutNode(0, 2)}},
		{aboutNode(0, 1), validator.Statement{Subject: aboutNode(0, 1), Value: &sml.Hash{}}},
		{aboutRange(0, 8), validator.Statement{Subject: aboutRange(0, 4)}},
	} {
		if v := checkProof(t, m, prove(t, evidence(m), c.subject), &c.want); v.OK || v.Unmet == nil || v.Proved == nil {
			t.Errorf("wanting that %v: got %+v", c.want, v)
		}
	}
}

func TestProofThatCannotBeJudged(t *testing.T) {
	m := machine()
	digest := aboutFile(3).Digest
	for _, s := range []validator.Subject{
		{}, {Digest: digest, Range: &validator.Range{End: 41}}, {Digest: digest, Node: &treebuilder.Prefix{}},
		{Node: &treebuilder.Prefix{}, Range: &validator.Range{End: 41}},
		{Digest: digest[:len(digest)-2]}, {Digest: digest + "0"}, {Digest: "sha256:" + strings.ToUpper(digest[7:])}, {Digest: "x" + digest}, {Digest: "x:"},
	} {
		p := prove(t, evidence(m), aboutFile(99))
		p.Statement.Subject = s
		if v, err := validator.CheckProof(p, m.Key.Public(), []byte(nonce), nil); err == nil {
			t.Errorf("%+v: got %+v, want an error", s, v)
		}
	}
	if v, err := validator.CheckProof(prove(t, m.Evidence(nil), aboutFile(3)), m.Key.Public(), nil, nil); err == nil {
		t.Errorf("without a nonce: got %+v, want an error", v)
	}
	if err := (validator.Subject{Digest: "verity:" + digest}).Validate(); err != nil {
		t.Error(err)
	}
}

func TestProveRefusesWhatWouldMislead(t *testing.T) {
	m := machine()
	late, altered := evidence(m), evidence(m)
	late.Tail = []sml.Measurement{m.Extend(et.Files(99, 100)[0])}
	altered.Measurements[5] = late.Tail[0]
	for _, c := range []struct {
		evidence *sml.Evidence
		subject  validator.Subject
		want     string
	}{
		{late, aboutFile(99), "take a new quote"},
		{late, validator.Subject{Digest: "sha1:" + strings.Repeat("ab", 20)}, "measured with sha1"},
		{altered, aboutFile(3), "do not match"},
		{altered, aboutRange(0, 4), "do not match"},
	} {
		if _, err := validator.Prove(c.evidence, c.subject); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got error %v, want one with %q", err, c.want)
		}
	}
}

func TestProofIsSmallAndNamesNoFile(t *testing.T) {
	m := et.New(1)
	for i := range 2000 {
		m.Measure(et.File(fmt.Sprint("/secret/", i), fmt.Sprint(i)))
	}
	m.Append(sml.Notice{Code: sml.NoticeUnhashed, Text: "/secret/notice"}.Measurement())
	m.Checkpoint()
	e := evidence(m)
	e.Tail = []sml.Measurement{m.Extend(et.File("/secret/tail", "late"))}
	of := func(content string) validator.Subject {
		return validator.Subject{Digest: fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(content)))}
	}
	// names looks in the text, and in what each of its strings may encode.
	names := func(file []byte) bool {
		all := bytes.Clone(file)
		for _, word := range regexp.MustCompile(`[\w+/=]+`).FindAll(file, -1) {
			var hex sml.Hex
			_ = hex.UnmarshalText(word)
			all, _ = base64.StdEncoding.AppendDecode(append(all, hex...), word)
		}
		return bytes.Contains(all, []byte("secret"))
	}
	if whole, _ := json.Marshal(e); !names(whole) {
		t.Fatal("the search finds no name even in the evidence")
	}
	for _, s := range []validator.Subject{of("7"), of("never"), aboutNode(0xa0, 8), aboutRange(7, 8)} {
		if file := encodeProof(t, prove(t, e, s)); names(file) || len(file) > 5000 {
			t.Errorf("the proof has a name, or is large with %d bytes:\n%s", len(file), file)
		}
	}
}

func TestGoldenProofs(t *testing.T) {
	m := machine()
	m.Seal(7)
	for name, s := range map[string]validator.Subject{"present": aboutFile(3), "absent": aboutFile(99), "node": aboutNode(0x40, 2), "range": aboutRange(8, 16)} {
		path := "testdata/proof-v1/" + name + ".json"
		fresh := prove(t, evidence(m), s)
		file, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		p, err := validator.ParseProof(file)
		if err != nil {
			t.Fatal(err)
		}
		if v := checkProof(t, m, p, &fresh.Statement); !v.OK {
			t.Errorf("%s: got %+v", name, v)
		}
		fresh.Quote.Signature = p.Quote.Signature // ECDSA may sign anew each time.
		if got := encodeProof(t, fresh); !bytes.Equal(got, file) {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, file)
		}
		_, err = validator.ParseProof(bytes.Replace(file, []byte(`"version":1`), []byte(`"version":2`), 1))
		if err == nil || !strings.Contains(err.Error(), "dendro-proof version 2 is newer") {
			t.Errorf("a newer version: got %v", err)
		}
	}
}
