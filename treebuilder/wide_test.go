package treebuilder

import (
	"errors"
	"math"
	"slices"
	"testing"
)

// modelWideTree returns a tree's values in the order of the SML, with the root last.
func modelWideTree(leaves []Hash, b, size int) (sml []Hash) {
	if size == 1 {
		return leaves
	}
	var node Hash
	for part := range slices.Chunk(leaves, size/b) {
		sml = append(sml, modelWideTree(part, b, size/b)...)
		node = Extended(node, sml[len(sml)-1])
	}
	return append(sml, node)
}

func fillWide(f *WideForest, leaves int) (sml []Hash) {
	for i := range leaves {
		sml = must(f.Add(sml, numbered(i)))
	}
	return sml
}

func TestWideForestsMatchTheModel(t *testing.T) {
	for b := 2; b <= 5; b++ {
		sizes := []int{b * b * b, b * b, b}
		for n := range sizes[0] + sizes[1] + sizes[2] + 1 {
			bank := &memoryBank{values: make([]Hash, 3)}
			f := WideForest{Registers: &PCRs{Bank: bank, Values: make([]Hash, 3)}, Arity: uint64(b)}
			sml := fillWide(&f, n)
			if full := uint64(n) == f.Capacity(); f.Linear() != full || full != (n == sizes[0]+sizes[1]+sizes[2]) {
				t.Fatalf("arity %d: with %d leaves of %d, Linear is %v", b, n, f.Capacity(), f.Linear())
			}
			sml = must(f.Close(sml))
			var want []Hash
			for k, rest := 0, numberedLeaves(n); len(rest) > 0; k++ {
				size := min(sizes[k], len(rest))
				want, rest = append(want, modelWideTree(rest[:size], b, sizes[k])...), rest[size:]
				if bank.values[k] != want[len(want)-1] {
					t.Fatalf("arity %d, %d leaves: register %d does not hold its tree's root", b, n, k)
				}
			}
			if !slices.Equal(sml, want) {
				t.Fatalf("arity %d, %d leaves: the SML has %d values and differs from the model's %d", b, n, len(sml), len(want))
			}
		}
	}
}

func TestArityTwoIsTheBinaryForest(t *testing.T) {
	for n := range 40 {
		binary, wide := Forest{Registers: make(Software, 4)}, WideForest{Registers: make(Software, 4), Arity: 2}
		want := must(binary.Add(must(binary.Close(fill(&binary, n))), numbered(n)))
		got := must(wide.Add(must(wide.Close(fillWide(&wide, n))), numbered(n)))
		if !slices.Equal(got, want) || !slices.Equal(wide.Registers.(Software), binary.Registers.(Software)) {
			t.Errorf("the forests differ with %d leaves", n)
		}
	}
}

func TestHugeWideForests(t *testing.T) {
	for _, c := range []struct {
		registers       int
		arity, capacity uint64
	}{{0, 3, 0}, {63, 2, math.MaxUint64 - 1}, {64, 2, math.MaxUint64}, {9, 256, math.MaxUint64}, {2, math.MaxUint64, math.MaxUint64}} {
		f := WideForest{Registers: make(Software, c.registers), Arity: c.arity}
		if f.Capacity() != c.capacity {
			t.Errorf("%+v: got the capacity %d", c, f.Capacity())
		}
		if _, err := f.Add(nil, Hash{1}); (err != nil) != (c.registers == 0) {
			t.Errorf("%+v: Add gives %v", c, err)
		}
	}
}

func TestWideForestRefusesAnArityBelowTwo(t *testing.T) {
	for arity := range uint64(2) {
		f := WideForest{Registers: make(Software, 2), Arity: arity}
		_, adding := f.Add(nil, Hash{})
		if _, closing := f.Close(nil); adding == nil || closing == nil || f.Leaves != 0 || f.Closed {
			t.Errorf("arity %d: got %v, %v and %+v", arity, adding, closing, f)
		}
	}
}

func TestWideForestReportsEveryBankFailure(t *testing.T) {
	for failAt := 1; ; failAt++ {
		bank := &memoryBank{values: make([]Hash, 2), failAt: failAt}
		f := WideForest{Registers: &PCRs{Bank: bank, Values: make([]Hash, 2)}, Arity: 3}
		var err error
		for i := 0; i < 7 && err == nil; i++ {
			if _, err = f.Add(nil, numbered(i)); err != nil && f.Leaves != uint64(i) {
				t.Errorf("operation %d failed, and its leaf was counted", failAt)
			}
		}
		if err == nil {
			_, err = f.Close(nil)
		}
		if bank.ops < failAt {
			return
		} else if !errors.Is(err, errBank) || f.Closed {
			t.Errorf("operation %d failed: got %v, and Closed is %v", failAt, err, f.Closed)
		}
	}
}
