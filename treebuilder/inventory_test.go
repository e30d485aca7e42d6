package treebuilder

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestRootIsTheSameInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := drawKeys(t)
		var inv Inventory
		var seen []Key
		for _, k := range rapid.Permutation(keys).Draw(t, "order") {
			known := slices.Contains(seen, k)
			if !known {
				seen = append(seen, k)
			}
			if leaf, added := inv.Insert(k); added == known || leaf != slices.Index(seen, k) || inv.Key(leaf) != k {
				t.Fatalf("Insert = %d, %t, want %d, %t", leaf, added, slices.Index(seen, k), !known)
			}
			if rapid.Bool().Draw(t, "hash now") {
				inv.Root()
			}
		}
		if want := modelRoot(keys); inv.Root() != want || insertAll(keys).Root() != want || inv.Len() != len(seen) {
			t.Fatalf("got root %s of %d keys, want %s of %d", inv.Root(), inv.Len(), want, len(seen))
		}
	})
}

// checkBulk builds from keys[:bulk], inserts the rest, and expects the very same
// storage as from inserting them all.
func checkBulk(t rapid.TB, keys []Key, bulk int) {
	checkIndex(t, keys)
	got, source := BuildInventory(keys[:bulk])
	want := new(Inventory)
	var wantSource []int32
	for i, k := range keys {
		if _, added := want.Insert(k); added && i < bulk {
			wantSource = append(wantSource, int32(i))
		}
		if i >= bulk {
			got.Insert(k)
		}
	}
	if got.Root() != want.Root() || !slices.Equal(source, wantSource) || got.top != want.top || got.Len() != want.Len() {
		t.Fatalf("got root %s from %d keys, want %s from %d", got.Root(), len(source), want.Root(), len(wantSource))
	}
	if root, want := InventoryRoot(keys), want.Root(); root != want {
		t.Fatalf("InventoryRoot of %d keys: got %s, want %s", len(keys), root, want)
	}
	for i := range want.inner.len {
		if *got.inner.at(i) != *want.inner.at(i) {
			t.Fatalf("inner node %d: got %v, want %v", i, *got.inner.at(i), *want.inner.at(i))
		}
	}
}

// checkIndex expects the same nodes as from inserting the keys, with other numbers.
func checkIndex(t rapid.TB, keys []Key) {
	got, firsts := IndexKeys(keys)
	want := insertAll(keys)
	var compare func(a, b Ref)
	compare = func(a, b Ref) {
		node, below, err := got.Open(a)
		wantNode, wantBelow, _ := want.Open(b)
		if err != nil || node != wantNode || node.Leaf() && int32(^a) != firsts[^b] {
			t.Fatalf("node %d: got %v and %v, want %v", a, node, err, wantNode)
		} else if !node.Leaf() {
			compare(below[0], wantBelow[0])
			compare(below[1], wantBelow[1])
		}
	}
	top, root := got.Top()
	if root != want.Root() || len(firsts) != want.Len() {
		t.Fatalf("got root %s of %d keys, want %s of %d", root, len(firsts), want.Root(), want.Len())
	} else if len(keys) > 0 {
		compare(top, want.top)
	}
	for _, ref := range []Ref{^Ref(len(keys)), Ref(max(len(firsts)-1, 0))} {
		if _, _, err := got.Open(ref); err == nil {
			t.Fatalf("opened node %d among %d keys", ref, len(keys))
		}
	}
}

func TestIndexOfSparseBuckets(t *testing.T) {
	keys := numberedKeys(8 * grain)
	for i := range keys {
		keys[i][0] = 0x40
	}
	keys[5][0], keys[6][0], keys[7][0], keys[8][0] = 0, 0x60, 0x80, 0xe0 // Each is alone in its bucket.
	checkIndex(t, keys)
}

func TestIndexOfMoreBucketsThanItKeeps(t *testing.T) {
	keys := numberedKeys(2*keptBuckets*grain + 1)
	checkIndex(t, keys)
	trie, _ := IndexKeys(keys)
	for i := range 4 * keptBuckets {
		if ref, _, found, err := Find(trie, Prefix{keys[i%(3*keptBuckets)], keyBits}); !found || err != nil || int(^ref) != i%(3*keptBuckets) {
			t.Fatalf("key %d: got leaf %d, %v, %v", i, ^ref, found, err)
		}
	}
	if x := trie.(*index); x.opened <= keptBuckets {
		t.Errorf("only %d buckets were opened", x.opened)
	}
}

func TestBulkMatchesInsert(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := drawKeys(t)
		checkBulk(t, keys, len(keys))
		checkBulk(t, keys, rapid.IntRange(0, len(keys)).Draw(t, "bulk"))
	})
}

func TestParallelBulkMatchesInsert(t *testing.T) {
	keys := numberedKeys(8 * grain)
	for i := range 3 * grain { // One digest under many names.
		clear(keys[2*i][:32])
	}
	keys = append(keys[:7*grain:7*grain], keys[6*grain:]...)
	checkBulk(t, keys, len(keys)-100)
}

func TestBulkOfTheTallestTrie(t *testing.T) {
	keys := make([]Key, keyBits+1)
	for i := range keyBits {
		keys[i][i/8] = 0x80 >> (i % 8)
	}
	checkBulk(t, keys, len(keys))
}

func TestViewsAreEarlierInventories(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := drawKeys(t)
		bulk := rapid.IntRange(0, len(keys)).Draw(t, "bulk")
		inv, _ := BuildInventory(keys[:bulk])
		var views []Trie
		var sizes []int
		for _, k := range keys[bulk:] {
			n := rapid.IntRange(-1, inv.Len()+1).Draw(t, "size")
			view := inv.At(n)
			if rapid.Bool().Draw(t, "hash now") {
				view.Top()
			}
			views, sizes = append(views, view), append(sizes, min(max(n, 0), inv.Len()))
			inv.Insert(k)
		}
		for i, view := range views {
			var earlier Inventory
			for leaf := range sizes[i] {
				earlier.Insert(inv.Key(leaf))
			}
			if !reflect.DeepEqual(must(Cut(view, Prefix{}, openAll)), must(Cut(&earlier, Prefix{}, openAll))) {
				t.Fatalf("the view of %d keys differs from the inventory of those keys", sizes[i])
			}
			if _, _, err := view.Open(^Ref(sizes[i])); err == nil {
				t.Fatalf("the view of %d keys opened a later one", sizes[i])
			}
		}
	})
}

func TestViewRehashesOnlyChangedPaths(t *testing.T) {
	inv, _ := BuildInventory(numberedKeys(10_001))
	v := inv.At(10_000).(*view)
	if v.Top(); len(v.earlier) == 0 || len(v.earlier) > 20 {
		t.Errorf("rehashed %d nodes for one later key", len(v.earlier))
	}
}

func TestFindAndWalk(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := drawKeys(t)
		inv, p := insertAll(keys), drawPrefix(t, keys)
		want := modelUnder(keys, p)
		ref, h, ok, err := Find(inv, p)
		if err != nil || ok != (len(want) > 0) || h != modelRoot(want) {
			t.Fatalf("Find(%s) = %s, %t, %v, want %s over %d keys", p, h, ok, err, modelRoot(want), len(want))
		}
		if !ok && len(keys) > 0 {
			return
		}
		var got []Key
		var leaves []int
		err = Walk(inv, ref, func(leaf int, k Key) error {
			got, leaves = append(got, k), append(leaves, leaf)
			return nil
		})
		if err != nil || !slices.Equal(got, want) || !slices.Equal(keysOf(inv, leaves), want) {
			t.Fatalf("walked %x, %v, want %x", got, err, want)
		}
	})
}

func TestWalkStopsAtAnError(t *testing.T) {
	inv := insertAll(numberedKeys(9))
	top, _ := inv.Top()
	enough, visits := errors.New("enough"), 0
	if err := Walk(inv, top, func(int, Key) error { visits++; return enough }); !errors.Is(err, enough) || visits != 1 {
		t.Errorf("error %v after %d visits", err, visits)
	}
}

// cyclic is a corrupt trie whose only node is its own child.
type cyclic struct{}

func (cyclic) Top() (Ref, Hash)               { return 0, Hash{1} }
func (cyclic) Open(Ref) (Node, [2]Ref, error) { return Node{}, [2]Ref{}, nil }

func TestCorruptTrieIsAnError(t *testing.T) {
	_, _, _, errFind := Find(cyclic{}, Prefix{Bits: 8})
	errWalk := Walk(cyclic{}, 0, func(int, Key) error { return nil })
	_, errDiff := Diff(insertAll(numberedKeys(9)), cyclic{})
	_, errCut := Cut(cyclic{}, Prefix{}, openAll)
	_, errProve := ProvePrefix(cyclic{}, Prefix{Bits: 8})
	if i := slices.Index([]error{errFind, errWalk, errDiff, errCut, errProve}, nil); i >= 0 {
		t.Errorf("operation %d succeeded", i)
	}
}

func BenchmarkBuildInventoryMillion(b *testing.B) {
	keys := numberedKeys(1_000_000)
	b.ReportAllocs()
	for b.Loop() {
		BuildInventory(keys)
	}
}

func BenchmarkInsertMillion(b *testing.B) {
	keys := numberedKeys(1_000_000)
	b.ReportAllocs()
	for b.Loop() {
		insertAll(keys).Root()
	}
}
