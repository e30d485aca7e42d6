package sml_test

import (
	"math/rand/v2"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

func TestHasherMatchesLeafAndKey(t *testing.T) {
	text := make([]byte, 1200)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	item := func(n int) *sml.Item {
		return &sml.Item{Class: sml.Class(n % 6), Algorithm: string(text[:n%9]), Digest: text[9:][:n%256], Name: text[:n]}
	}
	var h sml.Hasher
	leaves, keys := make([]sml.Hash, len(text)), make([]treebuilder.Key, len(text))
	for n := range text {
		h.Leaf(&leaves[n], text[:n])
		h.Key(&keys[n], item(n))
	}
	h.Flush()
	for n := range text {
		if leaves[n] != sml.Measurement(text[:n]).Leaf() || keys[n] != item(n).Key() {
			t.Fatalf("the leaf or the key differs at %d bytes", n)
		}
	}
}
