// Package hugepage makes large slices that are cheap to fill. Touching fresh
// memory costs a fault for each page, and a huge page stands for 512.
package hugepage

import "unsafe"

const pageSize = 2 << 20

// Make is make([]T, n), for a slice that will be written from its start.
func Make[T any](n int) []T {
	var element T
	size := int(unsafe.Sizeof(element))
	if size == 0 || n < pageSize/2/size {
		return make([]T, n)
	}
	// A huge page is aligned, and the margins that are never touched cost nothing.
	s := make([]T, n+2*pageSize/size+2)
	margin := int(-uintptr(unsafe.Pointer(&s[0])) % pageSize)
	pages := (n*size + pageSize - 1) / pageSize
	advise(unsafe.Slice((*byte)(unsafe.Pointer(&s[0])), len(s)*size)[margin:][:pages*pageSize])
	return s[(margin+size-1)/size:][:n:n]
}
