package validator_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

// trueOf decides a statement from the machine's log, with no proof.
func trueOf(m *et.Machine, s validator.Statement) bool {
	if r := s.Range; r != nil {
		var tree treebuilder.LogTree
		for _, measurement := range m.Log[r.Start:r.End] {
			tree.Add(nil, measurement.Leaf())
		}
		return !s.Absent && *s.Value == tree.Root()
	}
	var under treebuilder.Inventory
	for _, measurement := range m.Log {
		item, _ := measurement.Item()
		if s.Node == nil && item.DigestText() == s.Digest || s.Node != nil && s.Node.Contains(treebuilder.Prefix{Key: item.Key(), Bits: 512}) {
			under.Insert(item.Key())
		}
	}
	if s.Node == nil || under.Len() == 0 {
		return s.Absent == (under.Len() == 0) && s.Value == nil
	}
	return !s.Absent && *s.Value == under.Root()
}

// forger changes proofs, knowing all but the machine's key.
type forger struct {
	*rand.Rand
	// quoted is the forest that the quote is of.
	quoted sml.Forest
}

func (f forger) subject() validator.Subject {
	switch f.IntN(3) {
	case 0:
		return aboutFile(f.IntN(40))
	case 1:
		return aboutNode(byte(f.Uint32()), f.IntN(8))
	}
	width := uint64(1) << f.IntN(3)
	start := f.Uint64N(f.quoted.Checkpoint.Size/width) * width
	return aboutRange(start, start+width)
}

// change takes parts from donor, a sound proof about another log or subject.
func (f forger) change(p, donor *validator.Proof) {
	switch f.IntN(14) {
	case 0:
		p.Statement.Subject = f.subject()
	case 1:
		p.Statement.Absent = !p.Statement.Absent
	case 2:
		p.Statement.Value = donor.Statement.Value
	case 3:
		p.Statement, p.Branch, p.Siblings = donor.Statement, donor.Branch, donor.Siblings
	case 4:
		p.Steps = slices.Clone(donor.Steps)
	case 5:
		p.Base.Checkpoint = *donor.Steps[0].Checkpoint
	case 6:
		p.Base = f.quoted
	case 7:
		p.Base.Leaves = []uint64{f.Uint64N(70), f.Uint64(), math.MaxUint64}[f.IntN(3)]
	case 8:
		p.Base.Closed, p.Base.Sealed, p.Base.Epoch = f.IntN(2) == 0, f.IntN(2) == 0, f.IntN(4)-1
	case 9:
		p.Base.Values = nil
		for range f.IntN(5) {
			p.Base.Values = append(p.Base.Values, f.quoted.Values[f.IntN(len(f.quoted.Values))])
		}
	case 10:
		p.Base.Begin.PCRs = [][]int{nil, {16}, {23}, {10}, {23, 16}, {16, 20, 23}, {-1, 99}}[f.IntN(7)]
	case 11:
		steps := []sml.Step{{Close: true}, {Seal: &f.quoted.Values[1]}, {Begin: &f.quoted.Begin}, donor.Steps[0], {}}
		p.Steps = slices.Insert(p.Steps, f.IntN(len(p.Steps)+1), steps[f.IntN(len(steps))])
	case 12:
		p.Steps = p.Steps[f.IntN(len(p.Steps)+1):]
	case 13:
		p.Siblings = p.Siblings[f.IntN(len(p.Siblings)+1):]
	}
}

// mendSteps makes the steps agree with the base, which leaves only the quote to disagree.
func mendSteps(p *validator.Proof) {
	forest := p.Base
	for i := 0; i < len(p.Steps) && len(forest.Values) > 0; i++ {
		forest, p.Steps[i].Written, _ = forest.Next(p.Steps[i], nil)
	}
}

func TestNoChangeToAProofPassesAFalseStatement(t *testing.T) {
	passed, refused := 0, 0
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 0))
		m := et.New(1)
		var past []*sml.Evidence
		for n, i := 1+rng.IntN(9), 0; i < n; i++ {
			m.Measure(et.Files(3*i, 3*i+3)...)
			m.Checkpoint()
			if !m.Forest.Sealed && rng.IntN(5) == 0 {
				m.Seal(7)
			}
			past = append(past, evidence(m))
		}
		liar := machine()
		liar.Measure(et.Files(50, 52)...)
		liar.Checkpoint()
		sources := append(slices.Clone(past), evidence(liar))
		f := forger{rng, m.Forest}
		for round := range 100 {
			p := prove(t, past[len(past)-1], f.subject())
			donor, err := validator.Prove(sources[f.IntN(len(sources))], f.subject())
			if err != nil {
				continue // An earlier log is too short for the range.
			}
			for range f.IntN(6) {
				f.change(p, donor)
			}
			if f.IntN(4) > 0 {
				mendSteps(p)
			}
			if f.IntN(4) == 0 {
				file := encodeProof(t, p)
				file[f.IntN(len(file))] ^= 1 << f.IntN(3)
				if p, err = validator.ParseProof(file); err != nil {
					continue
				}
			}
			v, err := validator.CheckProof(p, m.Key.Public(), []byte(nonce), nil)
			if err != nil || !v.OK {
				refused++
				continue
			}
			passed++
			if *v.Checkpoint != *m.Now() || !trueOf(m, *v.Proved) {
				t.Fatalf("seed %d, round %d: it passes that %v:\n%s", seed, round, v.Proved, encodeProof(t, p))
			}
		}
	}
	if passed < 300 || refused < 300 {
		t.Errorf("%d proofs passed and %d were refused; want many of each", passed, refused)
	}
}
