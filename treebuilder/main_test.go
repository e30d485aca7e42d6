package treebuilder

import (
	"crypto/sha256"
	"encoding/binary"
	"flag"
	"log"
	"testing"
)

// TestMain fixes the seed of the property tests. -rapid.seed overrides it.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		log.Fatal(err)
	}
	m.Run()
}

// numbered returns leaf i of the recorded forests.
func numbered(i int) Hash { return sha256.Sum256(binary.BigEndian.AppendUint32(nil, uint32(i))) }

func numberedLeaves(n int) []Hash {
	leaves := make([]Hash, n)
	for i := range leaves {
		leaves[i] = numbered(i)
	}
	return leaves
}

// must takes the result of a call that the test has set up to succeed.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
