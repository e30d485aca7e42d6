package treebuilder

import (
	"math/bits"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// storedLog returns the nodes and root of a log whose leaves are numbered,
// except at the faulty places.
func storedLog(size int, faulty ...uint64) (Nodes, Hash) {
	var tree LogTree
	var nodes Nodes
	for i, leaf := range numberedLeaves(size) {
		if slices.Contains(faulty, uint64(i)) {
			leaf[0] ^= 1
		}
		nodes = tree.Add(nodes, leaf)
	}
	return nodes, tree.Root()
}

// ancestors counts the inner nodes over [lo, hi) that hold one of the places.
func ancestors(lo, hi uint64, places []uint64) int {
	if hi-lo < 2 || !slices.ContainsFunc(places, func(at uint64) bool { return lo <= at && at < hi }) {
		return 0
	}
	return 1 + ancestors(lo, split(lo, hi), places) + ancestors(split(lo, hi), hi, places)
}

func drawFaults(t *rapid.T, size int) []uint64 {
	if size == 0 {
		return nil
	}
	return slices.Compact(slices.Sorted(slices.Values(rapid.SliceOfN(rapid.Uint64Range(0, uint64(size-1)), 0, 8).Draw(t, "faults"))))
}

func TestDiffOrderedAgreesWithALinearScan(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		old, size := rapid.IntRange(0, 70).Draw(t, "old"), rapid.IntRange(0, 70).Draw(t, "size")
		faults := drawFaults(t, min(old, size))
		reference, _ := storedLog(old)
		log, root := storedLog(size, faults...)
		d := must(DiffOrdered(reference, uint64(old), log, uint64(size), root))
		if !slices.Equal(d.Faults, faults) || len(d.Tampered) > 0 || d.Cases.C > 0 || d.Cases.B != d.Hashes {
			t.Fatalf("got %+v, want the faults %v", d, faults)
		}
		var added, missing Range
		if size > old {
			added = Range{uint64(old), uint64(size)}
		} else if size < old {
			missing = Range{uint64(size), uint64(old)}
		}
		if d.Added != added || d.Missing != missing {
			t.Fatalf("got %+v, want %v added and %v missing", d, added, missing)
		}
		if want := ancestors(0, uint64(size), faults); size <= old && d.Hashes != want {
			t.Fatalf("spent %d hashes on %d bad inner nodes", d.Hashes, want)
		}
	})
}

func TestDiffOrderedFindsEveryFaultOutsideTamper(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.IntRange(1, 70).Draw(t, "size")
		faults := drawFaults(t, size)
		reference, _ := storedLog(size)
		log, root := storedLog(size, faults...)
		for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(log)-1), 1, 4).Draw(t, "altered") {
			if rapid.Bool().Draw(t, "to look good") {
				log[i] = reference[i]
			} else {
				log[i][1] ^= 1
			}
		}
		d := must(DiffOrdered(reference, uint64(size), log, uint64(size), root))
		want := slices.DeleteFunc(faults, func(at uint64) bool {
			return slices.ContainsFunc(d.Tampered, func(s Range) bool { return s.Start <= at && at < s.End })
		})
		if !slices.Equal(d.Faults, want) {
			t.Fatalf("got %+v, want the faults %v", d, want)
		}
	})
}

func TestDiffOrderedCases(t *testing.T) {
	reference, _ := storedLog(8)
	for _, test := range []struct {
		name     string
		size     int
		faulty   []uint64
		alter    func(log Nodes)
		faults   []uint64
		tampered []Range
		cases    Cases
	}{
		{"equal", 8, nil, func(Nodes) {}, nil, nil, Cases{A: 1}},
		{"one fault", 8, []uint64{5}, func(Nodes) {}, []uint64{5}, nil, Cases{A: 3, B: 3}},
		{"bad child of a good node", 8, []uint64{5}, func(log Nodes) { log[NodeIndex(1, 1)][0] ^= 1 }, []uint64{5}, []Range{{2, 4}}, Cases{A: 2, B: 3, C: 1}},
		{"hidden fault", 8, []uint64{0, 5}, func(log Nodes) { log[0] = reference[0] }, []uint64{5}, []Range{{0, 2}}, Cases{A: 3, B: 4, C: 1}},
		{"forged fault", 8, []uint64{0, 5}, func(log Nodes) { log[1][0] ^= 1 }, []uint64{5}, []Range{{0, 2}}, Cases{A: 3, B: 5}},
		{"no right child", 5, []uint64{4}, func(Nodes) {}, []uint64{4}, nil, Cases{A: 1, B: 1, D: 2}},
	} {
		log, root := storedLog(test.size, test.faulty...)
		test.alter(log)
		d := must(DiffOrdered(reference, 8, log, uint64(test.size), root))
		if !slices.Equal(d.Faults, test.faults) || !slices.Equal(d.Tampered, test.tampered) || d.Cases != test.cases {
			t.Errorf("%s: got %+v", test.name, d)
		}
	}
}

func TestDiffOrderedNeedsItsNodes(t *testing.T) {
	const size = 16
	reference, _ := storedLog(size)
	log, root := storedLog(size, size-1)
	if _, err := DiffOrdered(reference, size, log[:len(log)-bits.Len(size)], size, root); err == nil {
		t.Error("a log that was cut short gave no error")
	}
	if d := must(DiffOrdered(reference, 0, log, 0, root)); len(d.Tampered) != 1 {
		t.Errorf("an empty log with a root gave %+v", d)
	}
}
