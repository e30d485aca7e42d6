//go:build linux

package main

import (
	"math"
	"testing"

	"example.com/dendro/treebuilder"
)

func TestHashesAgreeWithTheFormula(t *testing.T) {
	for _, e := range newStudy(4).curve([]float64{0.0001, 0.01, 0.3, 1}) {
		if math.Abs(e.deviation()) > 0.05 || e.hashes >= studyLeaves {
			t.Errorf("%d faults took %.1f hashes, want about %.1f", e.faults, e.hashes, predicted(e.faults).hashes)
		}
	}
}

func TestTreeIsCheaperUpToAbout85Percent(t *testing.T) {
	curve := newStudy(1).curve([]float64{0.85, 0.87})
	if below, above := curve[0].paperCost(), curve[1].paperCost(); below >= 1 || above <= 1 {
		t.Errorf("the tree costs %.4f of linear validation at 85%% and %.4f at 87%%, want 1 in between", below, above)
	}
}

func TestFullTreeInSoftware(t *testing.T) {
	for depth := 1; depth <= 10; depth++ {
		n, registers := 1<<depth, &countedRegisters{Software: make(treebuilder.Software, depth)}
		if values := len(fullTree(registers, randomLeaves(n))); registers.extends != n-1 || values != 2*n-1 {
			t.Errorf("depth %d: got %d extends and %d values, want %d and %d", depth, registers.extends, values, n-1, 2*n-1)
		}
	}
}

func TestFullTreeInPCRs(t *testing.T) {
	err := lab{}.perform(part{"PCRs", func(l *lab) {
		b := l.newBank("tpm", 2)
		if b.fullTree(randomLeaves(32)); b.extends != 62 || b.resets != 31 {
			t.Errorf("got %d extends and %d resets, want 62 and 31", b.extends, b.resets)
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
}

func TestAWideTreeLeavesAllSiblingsInDoubt(t *testing.T) {
	leaves := randomLeaves(256)
	for b, depth := range map[int]int{2: 8, 4: 4, 16: 2, 256: 1} {
		good, hashes := formWide(b, leaves), (b-1)*depth
		if got := good.diagnose(formWide(b, spoilt(leaves, 1))); got != (diagnosis{hashes: hashes, faults: 1}) {
			t.Errorf("arity %d, one fault: got %+v", b, got)
		}
		if got := good.diagnose(good.hiding(spoilt(leaves, 1))); got != (diagnosis{hashes: hashes, doubted: b}) {
			t.Errorf("arity %d, one hidden fault: got %+v", b, got)
		}
	}
}
