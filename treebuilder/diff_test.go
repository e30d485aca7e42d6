package treebuilder

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestDiffIsSetDifference(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var a, b []Key
		for _, k := range drawKeys(t) {
			switch rapid.IntRange(0, 3).Draw(t, "side") {
			case 0:
				a = append(a, k)
			case 1:
				b = append(b, k)
			default:
				a, b = append(a, k), append(b, k)
			}
		}
		before, after := insertAll(a), insertAll(b)
		d := must(Diff(before, after))
		if !slices.Equal(keysOf(after, d.Added), modelMinus(b, a)) || !slices.Equal(keysOf(before, d.Missing), modelMinus(a, b)) {
			t.Fatalf("got %+v, want %x added and %x missing", d, modelMinus(b, a), modelMinus(a, b))
		}
		if same := must(Diff(before, before)); same.Hashes+len(same.Added)+len(same.Missing) != 0 {
			t.Fatalf("an inventory differs from itself: %+v", same)
		}
	})
}

// countingTrie counts the nodes that are opened.
type countingTrie struct {
	Trie
	opened int
}

func (c *countingTrie) Open(ref Ref) (Node, [2]Ref, error) {
	c.opened++
	return c.Trie.Open(ref)
}

func TestTenChangesAmongManyTakeFewHashes(t *testing.T) {
	keys := numberedKeys(100_000)
	before, _ := BuildInventory(keys)
	var changed []int
	for i := range 10 {
		changed = append(changed, i*9973)
		keys[i*9973] = numberedKey(-1 - i)
	}
	after, _ := BuildInventory(keys)
	counted := &countingTrie{Trie: after}
	d := must(Diff(before, counted))
	t.Logf("%d inner nodes differed; %d nodes of the new inventory were opened", d.Hashes, counted.opened)
	slices.Sort(d.Added)
	slices.Sort(d.Missing)
	if !slices.Equal(d.Added, changed) || !slices.Equal(d.Missing, changed) {
		t.Errorf("got %+v, want %v on both sides", d, changed)
	}
	// Twenty paths, each about log₂ 100,000 = 17 nodes long.
	if limit := 20 * 17; d.Hashes < 17 || d.Hashes > limit || counted.opened > limit {
		t.Errorf("want at most %d of each", limit)
	}
}
