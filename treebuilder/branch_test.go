package treebuilder

import (
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestProofsDecideAndCannotBeBent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := drawKeys(t)
		inv, p := insertAll(keys), drawPrefix(t, keys)
		want := len(modelUnder(keys, p)) > 0
		data := must(must(ProvePrefix(inv, p)).AppendBinary(nil))
		proof := must(ParseBranch(data))
		if got, err := proof.Holds(p); err != nil || got != want || proof.Hash != inv.Root() {
			t.Fatalf("Holds(%s) = %t, %v under %s, want %t under %s", p, got, err, proof.Hash, want, inv.Root())
		}

		// An honest proof for another prefix may fail to decide, but cannot lie.
		if got, err := must(ProvePrefix(inv, drawPrefix(t, keys))).Holds(p); err == nil && got != want {
			t.Fatalf("another prefix's proof says %t for %s", got, p)
		}

		flip := byte(1) << rapid.IntRange(0, 7).Draw(t, "flip")
		for i := range data {
			flipped := slices.Clone(data)
			flipped[i] ^= flip
			for _, bent := range [][]byte{flipped, slices.Delete(slices.Clone(data), i, i+1)} {
				if b, err := ParseBranch(bent); err == nil && b.Hash == inv.Root() {
					t.Fatalf("a change at byte %d kept the root", i)
				}
			}
		}
	})
}

func TestCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := drawKeys(t)
		inv, at := insertAll(keys), drawPrefix(t, keys)
		limit := rapid.IntRange(0, 8).Draw(t, "depth")
		b := must(Cut(inv, at, func(_ Node, depth int) bool { return depth < limit }))
		under := modelUnder(keys, at)
		if b.Hash != modelRoot(under) {
			t.Fatalf("got hash %s, want %s", b.Hash, modelRoot(under))
		}
		parsed := must(ParseBranch(must(b.AppendBinary([]byte{9}))[1:]))
		if len(under) > 0 {
			checkCut(t, inv, b, parsed, limit)
		}
		p := drawPrefix(t, keys)
		if got, err := parsed.Holds(p); err == nil && got != (len(modelUnder(under, p)) > 0) {
			t.Fatalf("Holds(%s) = %t", p, got)
		}
	})
}

// checkCut checks that b and its parsed copy are inv's nodes, open to a depth.
func checkCut(t *rapid.T, inv *Inventory, b, parsed *Branch, depth int) {
	n, _, err := inv.Open(b.Ref)
	if err != nil || b.Hash != n.Hash() || parsed.Hash != b.Hash {
		t.Fatalf("node %d: hashes %s, %s and %s, error %v", b.Ref, n.Hash(), b.Hash, parsed.Hash, err)
	}
	if depth == 0 {
		if b.Node != nil || parsed.Node != nil {
			t.Fatalf("node %s is not a stub", n.Prefix)
		}
		return
	}
	if *b.Node != n || *parsed.Node != n {
		t.Fatalf("got %v and %v, want %v", b.Node, parsed.Node, n)
	}
	if !n.Leaf() {
		checkCut(t, inv, b.Children[0], parsed.Children[0], depth-1)
		checkCut(t, inv, b.Children[1], parsed.Children[1], depth-1)
	}
}

func TestHoldsRejectsEditedProofs(t *testing.T) {
	inv := insertAll([]Key{{0x00}, {0x80}})
	p := Prefix{Key{0x00}, keyBits}
	for name, edit := range map[string]func(b *Branch){
		"stub":          func(b *Branch) { b.Children[0].Node = nil },
		"empty stub":    func(b *Branch) { b.Children[0] = &Branch{Hash: EmptyRoot()} },
		"missing child": func(b *Branch) { b.Children[0] = nil },
		"swapped":       func(b *Branch) { b.Children[0], b.Children[1] = b.Children[1], b.Children[0] },
		"other key":     func(b *Branch) { b.Children[0] = must(Cut(insertAll([]Key{{0x01}}), Prefix{}, openAll)) },
		"other prefix":  func(b *Branch) { b.Node.Prefix = Prefix{Key{0x80}, 1} },
		"long prefix":   func(b *Branch) { b.Node.Prefix.Bits = 600 },
	} {
		b := must(Cut(inv, Prefix{}, openAll))
		edit(b)
		if got, err := b.Holds(p); err == nil {
			t.Errorf("%s: answered %t", name, got)
		}
	}
}

func TestBranchLayout(t *testing.T) {
	a, b := Key{0xab, 0xc0}, Key{0xab, 0xc8}
	got := must(must(ProvePrefix(insertAll([]Key{a, b}), Prefix{a, keyBits})).AppendBinary(nil))
	want := "01000cabc0" + "02c0" + strings.Repeat("00", 62) + "00" + modelRoot([]Key{b}).String()
	if hex.EncodeToString(got) != want {
		t.Errorf("got %x, want %s", got, want)
	}
}

func TestParseBranchRejects(t *testing.T) {
	stub, zeros := "00"+numbered(0).String(), strings.Repeat("00", 63)
	for _, c := range []struct{ data, want string }{
		{"", "cut short"},
		{"010000" + stub, "cut short"},
		{"03", "unknown tag"},
		{stub + "00", "follow its end"},
		{"010200", "512 bits"},
		{"010000" + "010000", "0 bits, want 1"},
		{"010001" + "40" + stub + stub, "past its prefix"},
		{"010000" + "0280" + zeros + stub, "does not lie under 00/1"},
		{"010001" + "80" + stub + "0240" + zeros, "does not lie under c0/2"},
		{"010000" + stub + "00" + EmptyRoot().String(), "empty child"},
	} {
		if _, err := ParseBranch(must(hex.DecodeString(c.data))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got error %v, want %q", c.data, err, c.want)
		}
	}
}
