// Package hugepage makes large slices that are cheap to fill. Touching fresh
// memory costs a fault for each page, and a huge page stands for 512.
package hugepage

import "unsafe"

// least is the size in bytes of the smallest slice that surely holds a huge page.
const least = 4 << 20

// Make is make([]T, n), for a slice that will be written from end to end.
func Make[T any](n int) []T {
	s := make([]T, n)
	if size := uintptr(n) * unsafe.Sizeof(s[0]); size >= least {
		advise(unsafe.Slice((*byte)(unsafe.Pointer(&s[0])), size))
	}
	return s
}
