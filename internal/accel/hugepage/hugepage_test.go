package hugepage

import (
	"slices"
	"testing"
)

func checkSizes[T comparable](t *testing.T, size int) {
	var zero T
	for _, bytes := range []int{0, pageSize / 2, pageSize, 3 * pageSize} {
		for n := max(0, bytes/size-1); n <= bytes/size+1; n++ {
			if s := Make[T](n); len(s) != n || cap(s) != n || slices.ContainsFunc(s, func(v T) bool { return v != zero }) {
				t.Errorf("got %d of %d elements of %d bytes, want %d zeros", len(s), cap(s), size, n)
			}
		}
	}
}

func TestMakeIsMake(t *testing.T) {
	checkSizes[byte](t, 1)
	checkSizes[[88]byte](t, 88)
}
