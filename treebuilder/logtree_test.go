package treebuilder

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"
)

// growLog builds the same log here and in transparency-dev/merkle.
func growLog(size int) (Nodes, *testonly.Tree) {
	var tree LogTree
	var nodes Nodes
	other := testonly.New(rfc6962.DefaultHasher)
	for _, leaf := range numberedLeaves(size) {
		nodes = tree.Add(nodes, leaf)
		other.Append(leaf[:])
	}
	return nodes, other
}

func sameProof(got []Hash, want [][]byte) bool {
	return slices.EqualFunc(got, want, func(a Hash, b []byte) bool { return a == Hash(b) })
}

func TestLogAgreesWithTransparencyDev(t *testing.T) {
	const largest = 300
	_, other := growLog(largest)
	var tree LogTree
	var nodes Nodes
	var roots []Hash
	for size := range uint64(largest + 1) {
		root := Hash(other.HashAt(size))
		roots = append(roots, root)
		if tree.Root() != root || must(SubtreeHash(nodes, 0, size)) != root {
			t.Fatalf("size %d: got root %s, want %s", size, tree.Root(), root)
		}
		if tree.Size() != size || NodeCount(size) != uint64(len(nodes)) {
			t.Fatalf("size %d: Size %d, NodeCount %d, %d nodes", size, tree.Size(), NodeCount(size), len(nodes))
		}
		for i := range size {
			proof := must(ProveInclusion(nodes, i, size))
			if !sameProof(proof, must(other.InclusionProof(i, size))) {
				t.Fatalf("inclusion proofs of %d in %d differ", i, size)
			}
			if err := VerifyInclusion(i, size, numbered(int(i)), proof, root); err != nil {
				t.Fatal(err)
			}
		}
		for old := range size + 1 {
			proof := must(ProveConsistency(nodes, old, size))
			if !sameProof(proof, must(other.ConsistencyProof(old, size))) {
				t.Fatalf("consistency proofs from %d to %d differ", old, size)
			}
			if err := VerifyConsistency(old, size, proof, roots[old], root); err != nil {
				t.Fatal(err)
			}
		}
		tree = must(ResumeLogTree(size, tree.Frontier()))
		nodes = tree.Add(nodes, numbered(int(size)))
	}
}

// spoiled returns proof with each hash changed, dropped and doubled in turn, and
// with one added.
func spoiled(proof []Hash) [][]Hash {
	all := [][]Hash{append(slices.Clone(proof), Hash{})}
	for i := range proof {
		changed := slices.Clone(proof)
		changed[i][0] ^= 1
		all = append(all, changed, slices.Delete(slices.Clone(proof), i, i+1), slices.Insert(slices.Clone(proof), i, proof[i]))
	}
	return all
}

func TestWrongLogProofsFail(t *testing.T) {
	nodes, other := growLog(34)
	wrong := numbered(-1)
	for size := range uint64(35) {
		root := Hash(other.HashAt(size))
		for i := range size {
			leaf, proof := numbered(int(i)), must(ProveInclusion(nodes, i, size))
			results := []error{
				VerifyInclusion(i, size, wrong, proof, root),
				VerifyInclusion(i, size, leaf, proof, wrong),
				VerifyInclusion(i+1, size, leaf, proof, root),
				VerifyInclusion(i-1, size, leaf, proof, root),
				VerifyInclusion(i, 2*size, leaf, proof, root),
				VerifyInclusion(i, math.MaxUint64, leaf, proof, root),
			}
			for _, bad := range spoiled(proof) {
				results = append(results, VerifyInclusion(i, size, leaf, bad, root))
			}
			if n := slices.Index(results, nil); n >= 0 {
				t.Fatalf("leaf %d of %d: wrong claim %d passed", i, size, n)
			}
		}
		for old := range size + 1 {
			oldRoot, proof := Hash(other.HashAt(old)), must(ProveConsistency(nodes, old, size))
			results := []error{
				VerifyConsistency(old, size, proof, wrong, root),
				VerifyConsistency(old+1, size, proof, oldRoot, root),
				VerifyConsistency(old-1, size, proof, oldRoot, root),
			}
			if old > 0 || size == 0 {
				results = append(results, VerifyConsistency(old, size, proof, oldRoot, wrong))
			}
			for _, bad := range spoiled(proof) {
				results = append(results, VerifyConsistency(old, size, bad, oldRoot, root))
			}
			if n := slices.Index(results, nil); n >= 0 {
				t.Fatalf("from %d to %d: wrong claim %d passed", old, size, n)
			}
		}
	}
}

func TestNodeIndex(t *testing.T) {
	nodes, _ := growLog(100)
	row := numberedLeaves(100)
	for level := 0; len(row) > 0; level++ {
		var above []Hash
		for n, want := range row {
			if got := nodes[NodeIndex(level, uint64(n))]; got != want {
				t.Fatalf("node %d at level %d: got %s, want %s", n, level, got, want)
			}
			if n%2 == 1 {
				above = append(above, NodeHash(row[n-1], want))
			}
		}
		row = above
	}
}

func TestImpossibleLogRequests(t *testing.T) {
	nodes, _ := growLog(8)
	for _, s := range []Range{{1, 3}, {2, 5}, {3, 3}, {4, 2}, {0, 9}, {8, 9}, {0, math.MaxUint64}, {1 << 63, 1<<63 + 1}} {
		if _, err := SubtreeHash(nodes, s.Start, s.End); err == nil {
			t.Errorf("SubtreeHash%v succeeded", s)
		}
	}
	for _, c := range [][2]uint64{{9, 8}, {1, 9}, {1, math.MaxUint64}} {
		if _, err := ProveInclusion(nodes, c[0], c[1]); err == nil {
			t.Errorf("ProveInclusion%v succeeded", c)
		}
		if _, err := ProveConsistency(nodes, c[0], c[1]); err == nil {
			t.Errorf("ProveConsistency%v succeeded", c)
		}
	}
	if _, err := ResumeLogTree(3, nodes[:1]); err == nil {
		t.Error("resumed from a short frontier")
	}
}

func TestAddAllMatchesAdd(t *testing.T) {
	leaves := numberedLeaves(5*grain + 3)
	for _, size := range []int{0, 5, grain, 2*grain - 1, len(leaves)} {
		for _, start := range []int{0, 1, grain - 1, grain, grain + 1} {
			start = min(start, size)
			var slow LogTree
			for _, leaf := range leaves[:start] {
				slow.Add(nil, leaf)
			}
			fast := slow
			fast.AddAll(leaves[start:size])
			for _, leaf := range leaves[start:size] {
				slow.Add(nil, leaf)
			}
			if fast.Size() != slow.Size() || !slices.Equal(fast.Frontier(), slow.Frontier()) {
				t.Errorf("leaves %d to %d: the trees differ", start, size)
			}
		}
	}
}

func TestAddManyMatchesAdd(t *testing.T) {
	leaves := numberedLeaves(700)
	for step := 1; step < len(leaves); step += 1 + step/8 {
		var slow, fast LogTree
		var want, got []Hash
		for part := range slices.Chunk(leaves, step) {
			for _, leaf := range part {
				want = slow.Add(want, leaf)
			}
			if got = fast.AddMany(got, part); !slices.Equal(got, want) || !slices.Equal(fast.Frontier(), slow.Frontier()) {
				t.Fatalf("%d at a time: the trees differ at %d leaves", step, slow.Size())
			}
		}
	}
}

func BenchmarkLogTreeAdd(b *testing.B) {
	var tree LogTree
	var written []Hash
	var leaf Hash
	b.ReportAllocs()
	for b.Loop() {
		binary.BigEndian.PutUint64(leaf[:], tree.Size())
		written = tree.Add(written[:0], leaf)
	}
}

func BenchmarkLogTreeAddAllMillion(b *testing.B) {
	leaves := numberedLeaves(1_000_000)
	for b.Loop() {
		new(LogTree).AddAll(leaves)
	}
}
