package input

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

func TestReadLargeFile(t *testing.T) {
	want, path := make([]byte, 2*readPiece+5), filepath.Join(t.TempDir(), "large")
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	copy(want, "dendro-reference 1\n")
	if err := os.WriteFile(path, want, 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := ReadFile(path, Reference); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %d bytes and %v, want the file's %d", len(got), err, len(want))
	}
	for grown := -1; grown <= 1; grown++ {
		if _, ok := readExactly(bytes.NewReader(want), len(want)-grown); ok != (grown == 0) {
			t.Errorf("a file that grew by %d bytes: got ok = %t", grown, ok)
		}
	}
}
