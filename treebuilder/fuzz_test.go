package treebuilder

import (
	"bytes"
	"strings"
	"testing"
)

// A branch has one encoding, and holds each node that it opens.
func FuzzParseBranch(f *testing.F) {
	for _, keys := range [][]Key{nil, numberedKeys(1), numberedKeys(6), {{}, {63: 1}, {32: 1}}} {
		f.Add(must(must(Cut(insertAll(keys), Prefix{}, openAll)).AppendBinary(nil)))
		f.Add(must(must(ProvePrefix(insertAll(keys), Prefix{Bits: 256})).AppendBinary(nil)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := ParseBranch(data)
		if err != nil {
			return
		}
		if again, err := b.AppendBinary(nil); err != nil || !bytes.Equal(again, data) {
			t.Fatalf("encoded again as %x, %v", again, err)
		}
		for pending := []*Branch{b}; len(pending) > 0; pending = pending[1:] {
			if next := pending[0]; next != nil && next.Node != nil {
				if ok, err := b.Holds(next.Node.Prefix); !ok || err != nil {
					t.Fatalf("does not hold its own node %s: %v", next.Node.Prefix, err)
				}
				pending = append(pending, next.Children[:]...)
			}
		}
	})
}

// A prefix or a hash reads back as itself, and a hash is what its digits say.
func FuzzText(f *testing.F) {
	for _, text := range []string{"/0", "a0/3", "A1/3", strings.Repeat("fF", 64) + "/512", EmptyRoot().String()} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var p, again Prefix
		if p.UnmarshalText(text) == nil {
			if err := again.UnmarshalText(must(p.MarshalText())); err != nil || again != p || checkPlace(p, Prefix{}) != nil {
				t.Errorf("%v reads back as %v, %v", p, again, err)
			}
		}
		var h Hash
		if h.UnmarshalText(text) == nil && !strings.Contains(strings.ToLower(strings.ReplaceAll(string(text), ":", "")), h.String()) {
			t.Errorf("%q reads as %v", text, h)
		}
	})
}
