package treebuilder

import (
	"encoding/json"
	"errors"
	"math"
	"os"
	"slices"
	"testing"
)

// memoryBank behaves as a TPM does, and fails its operation number failAt.
type memoryBank struct {
	values      []Hash
	ops, failAt int
}

var errBank = errors.New("the TPM went away")

func (b *memoryBank) set(k int, v Hash) error {
	if b.ops++; b.ops == b.failAt {
		return errBank
	}
	b.values[k] = v
	return nil
}

func (b *memoryBank) Reset(k int) error          { return b.set(k, Hash{}) }
func (b *memoryBank) Extend(k int, x Hash) error { return b.set(k, Extended(b.values[k], x)) }

func fill(f *Forest, leaves int) []Hash {
	var sml []Hash
	for i := range leaves {
		sml = must(f.Add(sml, numbered(i)))
	}
	return sml
}

func TestRecordedForests(t *testing.T) {
	var cases []struct {
		Leaves int
		Closed bool
		SML    []Hash
		Values []Hash `json:"pcr_values"`
	}
	if err := json.Unmarshal(must(os.ReadFile("../testdata/forest.json")), &cases); err != nil || len(cases) != 41 {
		t.Fatalf("read %d cases, want 41: %v", len(cases), err)
	}
	for i, c := range cases {
		bank := &memoryBank{values: make([]Hash, len(c.Values))}
		for _, b := range []Bank{nil, bank} {
			pcrs := &PCRs{Bank: b, Values: make([]Hash, len(c.Values))}
			f := Forest{Registers: pcrs}
			var sml []Hash
			for leaf := range c.Leaves {
				// Resume from the stored state before each step.
				pcrs = &PCRs{Bank: b, Values: slices.Clone(pcrs.Values)}
				f = Forest{Registers: pcrs, Leaves: f.Leaves, Closed: f.Closed}
				sml = must(f.Add(sml, numbered(leaf)))
			}
			if c.Closed {
				sml = must(f.Close(sml))
			}
			if !slices.Equal(sml, c.SML) || !slices.Equal(pcrs.Values, c.Values) {
				t.Errorf("case %d: got %v and registers %v, want %v and %v", i, sml, pcrs.Values, c.SML, c.Values)
			}
		}
		if !slices.Equal(bank.values, c.Values) {
			t.Errorf("case %d: the bank holds %v, want %v", i, bank.values, c.Values)
		}
	}
}

func TestPapersSixLeaves(t *testing.T) {
	f := Forest{Registers: make(Software, 3)}
	sml := must(f.Close(fill(&f, 6)))
	m := numberedLeaves(6)
	n3, n6, n10 := NodeHash(m[0], m[1]), NodeHash(m[2], m[3]), NodeHash(m[4], m[5])
	n7 := NodeHash(n3, n6)
	want := []Hash{m[0], m[1], n3, m[2], m[3], n6, n7, m[4], m[5], n10, n10, NodeHash(n7, n10)}
	if !slices.Equal(sml, want) || f.Registers.Value(0) != want[11] {
		t.Errorf("got %v, want %v", sml, want)
	}
}

// modelTree writes a closed tree in post-order, straight from its definition.
func modelTree(leaves []Hash, depth int, load func(Hash) Hash, extend func(v, x Hash) Hash) []Hash {
	if depth == 0 {
		return []Hash{leaves[0]}
	}
	half := min(1<<(depth-1), len(leaves))
	sml := modelTree(leaves[:half], depth-1, load, extend)
	node := load(sml[len(sml)-1])
	if half < len(leaves) {
		sml = append(sml, modelTree(leaves[half:], depth-1, load, extend)...)
		node = extend(node, sml[len(sml)-1])
	}
	return append(sml, node)
}

func TestClosedForestsMatchTheModel(t *testing.T) {
	for r := 1; r <= 5; r++ {
		for n := range int(Capacity(r)) + 1 {
			checkClosedForest(t, make(Software, r), n, func(x Hash) Hash { return x }, NodeHash)
			checkClosedForest(t, &PCRs{Values: make([]Hash, r)}, n, func(x Hash) Hash { return Extended(Hash{}, x) }, Extended)
		}
	}
}

func checkClosedForest(t *testing.T, v Registers, n int, load func(Hash) Hash, extend func(v, x Hash) Hash) {
	t.Helper()
	r := v.Len()
	f := Forest{Registers: v}
	sml := must(f.Close(must(f.Close(fill(&f, n)))))
	var want []Hash
	for k, rest := 0, numberedLeaves(n); len(rest) > 0; k++ {
		size := min(1<<(r-k), len(rest))
		want = append(want, modelTree(rest[:size], r-k, load, extend)...)
		rest = rest[size:]
		if v.Value(k) != want[len(want)-1] {
			t.Fatalf("%T, r=%d, %d leaves: register %d does not hold its root", v, r, n, k)
		}
	}
	want = append(want, numbered(n), extend(v.Value(r-1), numbered(n)))
	if sml = must(f.Add(sml, numbered(n))); !slices.Equal(sml, want) || f.Leaves != uint64(n+1) {
		t.Fatalf("%T, r=%d, %d leaves: got %v, want %v", v, r, n, sml, want)
	}
}

func TestCapacity(t *testing.T) {
	for r, want := range map[int]uint64{0: 0, 1: 2, 2: 6, 5: 62, 16: 131_070, 24: 33_554_430, 63: math.MaxUint64 - 1, 64: math.MaxUint64} {
		if got := Capacity(r); got != want {
			t.Errorf("Capacity(%d) = %d, want %d", r, got, want)
		}
	}
	for r := 1; r <= 10; r++ {
		f := Forest{Registers: make(Software, r)}
		for !f.Linear() {
			must(f.Add(nil, Hash{}))
		}
		if want := uint64(1)<<(r+1) - 2; f.Leaves != want {
			t.Errorf("%d registers took %d leaves, want %d", r, f.Leaves, want)
		}
	}
}

func TestForestWithoutRegisters(t *testing.T) {
	f := Forest{Registers: Software{}}
	if _, err := f.Add(nil, Hash{}); err == nil {
		t.Error("Add succeeded")
	}
}

func TestEveryBankFailureIsReported(t *testing.T) {
	for failAt := 1; ; failAt++ {
		bank := &memoryBank{values: make([]Hash, 3), failAt: failAt}
		pcrs := &PCRs{Bank: bank, Values: make([]Hash, 3)}
		f := Forest{Registers: pcrs}
		var sml []Hash
		var err error
		for step := 0; step < 7 && err == nil; step++ {
			before, written := f, len(sml)
			if step == 5 {
				sml, err = f.Close(sml)
			} else {
				sml, err = f.Add(sml, numbered(step))
			}
			if err != nil && (f != before || len(sml) != written) {
				t.Fatalf("operation %d: a failed step was recorded", failAt)
			}
		}
		if bank.ops < failAt {
			return
		}
		if !errors.Is(err, errBank) || !slices.Equal(pcrs.Values, bank.values) {
			t.Fatalf("operation %d: error %v, registers %v, bank %v", failAt, err, pcrs.Values, bank.values)
		}
	}
}
