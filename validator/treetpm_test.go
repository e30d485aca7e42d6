package validator_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/format/treetpm"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// treeMachine has a TPM that forms the trees, and so remembers every checkpoint.
type treeMachine struct {
	*et.Machine
	history treetpm.History
}

func newTreeMachine() *treeMachine {
	m := &treeMachine{Machine: et.New(1)}
	m.Quoted = []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 16, 19, 20, 21, 22, 23}
	m.forgetSteps()
	m.begin()
	m.add(3)
	return m
}

func (m *treeMachine) forgetSteps() { m.Steps, m.Forest = nil, sml.Forest{} }

func (m *treeMachine) begin() {
	m.Do(sml.Step{Begin: &sml.Begin{PCRs: treetpm.Registers(), Restarts: m.Restarts}})
	m.PCRs[treetpm.HistoryPCR] = sml.Hash(m.history.InPCR())
}

func (m *treeMachine) add(n int) {
	for range n {
		m.Measure(et.Files(len(m.Log), len(m.Log)+1)...)
		m.Checkpoint()
		m.history = m.history.Add(m.Now().Leaf())
	}
}

func (m *treeMachine) sleep() {
	m.Restarts++
	m.begin()
	m.add(1)
}

func (m *treeMachine) audit(t *testing.T, o validator.Options) *validator.Verdict {
	t.Helper()
	o.Key, o.Nonce = m.Key.Public(), []byte("a nonce")
	v, err := validator.Audit(m.Evidence(o.Nonce), o)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestTreeTPM(t *testing.T) {
	for name, c := range map[string]struct {
		act  func(*treeMachine)
		want validator.Check
	}{
		"in a tree":           {func(*treeMachine) {}, ""},
		"in the chain":        {func(m *treeMachine) { m.add(20) }, ""},
		"after two sleeps":    {func(m *treeMachine) { m.sleep(); m.add(20); m.sleep() }, ""},
		"other registers":     {func(m *treeMachine) { m.Wipe(); m.PCRs[19] = sml.Hash(treetpm.History{}.InPCR()) }, validator.CheckForest},
		"a seal":              {func(m *treeMachine) { m.add(20); m.Seal(1) }, validator.CheckForest},
		"wiped in a sleep":    {func(m *treeMachine) { m.forgetSteps(); m.sleep() }, validator.CheckAnchor},
		"a checkpoint hidden": {func(m *treeMachine) { m.history = m.history.Add(sml.Hash{1}); m.sleep() }, validator.CheckAnchor},
		"a plain TPM":         {func(m *treeMachine) { m.PCRs[19] = sml.Hash(slices.Repeat([]byte{0xff}, 32)) }, validator.CheckAnchor},
		"no history quoted":   {func(m *treeMachine) { m.Quoted = slices.Delete(m.Quoted, 12, 13) }, validator.CheckPCRs},
	} {
		t.Run(name, func(t *testing.T) {
			m := newTreeMachine()
			c.act(m)
			if v := m.audit(t, validator.Options{}); !v.OK || v.Assurance == sml.Anchored {
				t.Errorf("without the option: got %+v", v)
			}
			v := m.audit(t, validator.Options{TreeTPM: true})
			if c.want != "" {
				if v.OK || v.Assurance != sml.Open || len(v.Tamper) != 1 || v.Tamper[0].Check != c.want {
					t.Errorf("got %+v, want tamper in %s", v, c.want)
				}
			} else if !v.OK || v.Assurance != sml.Anchored || v.EpochAssurance != sml.Anchored || !strings.Contains(strings.Join(v.Limits, ""), "dendro-vtpm") {
				t.Errorf("got %+v", v)
			}
		})
	}
}

func TestTreeTPMGoesOnFromAState(t *testing.T) {
	m := newTreeMachine()
	o := validator.Options{Key: m.Key.Public(), State: m.audit(t, validator.Options{}).State, TreeTPM: true}
	if o.Cursor() != nil {
		t.Fatal("a state that was made without the option would spare the check")
	}
	for _, act := range []func(){m.sleep, func() { m.add(2) }, m.sleep} {
		act()
		v, err := validator.Attest(t.Context(), &wire{Machine: m.Machine}, o)
		if err != nil || !v.OK || v.Assurance != sml.Anchored {
			t.Fatalf("got %+v, %v", v, err)
		}
		data, _ := v.State.MarshalJSON()
		if o.State, err = validator.ParseState(data); err != nil {
			t.Fatal(err)
		}
		m.add(1)
		o.Nonce = []byte("a nonce")
		end, _ := m.Quote(t.Context(), sml.QuoteRequest{Nonce: o.Nonce, From: o.Cursor()})
		if v, err := validator.Audit(end, o); end.From == nil || err != nil || !v.OK || v.Assurance != sml.Anchored {
			t.Fatalf("from %v: got %+v, %v", end.From, v, err)
		}
	}
	if _, err := validator.Attest(t.Context(), &wire{Machine: m.Machine}, validator.Options{Key: o.Key, TreeTPM: true, Fast: true}); err == nil {
		t.Error("fast mode took the option, which it cannot check")
	}
}

// sleptTreeMachine is the machine of testdata/v1/state-tree-tpm.json.
func sleptTreeMachine() *treeMachine {
	m := newTreeMachine()
	m.sleep()
	return m
}

func TestGoldenStateOfATreeTPMGoesOn(t *testing.T) {
	m := sleptTreeMachine()
	o := validator.Options{Key: m.Key.Public(), TreeTPM: true, State: must(validator.ParseState(must(os.ReadFile("testdata/v1/state-tree-tpm.json"))))}
	m.add(2)
	w := &wire{Machine: m.Machine}
	if v := must(validator.Attest(t.Context(), w, o)); !v.OK || v.Assurance != sml.Anchored || w.measurements != 2 {
		t.Errorf("got %+v from %d measurements", v, w.measurements)
	}
}
