package treebuilder

import (
	"bytes"
	"strings"
	"testing"

	"github.com/transparency-dev/merkle/rfc6962"
)

func TestLeafHash(t *testing.T) {
	for _, n := range []int{0, 1, 54, 55, 63, 64, 5000} {
		data := bytes.Repeat([]byte{7}, n)
		if got, want := LeafHash(data), Hash(rfc6962.DefaultHasher.HashLeaf(data)); got != want {
			t.Errorf("%d bytes: got %s, want %s", n, got, want)
		}
	}
}

func TestHashText(t *testing.T) {
	want := numbered(1)
	var got Hash
	if err := got.UnmarshalText(must(want.MarshalText())); err != nil || got != want {
		t.Fatalf("got %s, %v, want %s", got, err, want)
	}
	for _, bad := range []string{"", "00", want.String() + "00", strings.Repeat("0", 63) + "g"} {
		if err := got.UnmarshalText([]byte(bad)); err == nil || got != want {
			t.Errorf("%q: error %v, hash now %s", bad, err, got)
		}
	}
}

func BenchmarkLeafHash(b *testing.B) {
	data := make([]byte, 120)
	b.ReportAllocs()
	for b.Loop() {
		LeafHash(data)
	}
}
