package main

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// lullInterval is the time between two looks at what has been allocated.
	lullInterval = time.Second
	// lullBytes is more than an idle daemon allocates in that time.
	lullBytes = 64 << 10
	// garbageBytes is the least that is worth a collection.
	garbageBytes = 1 << 20
)

// refuseHugePages keeps the kernel from filling released memory again, which it
// does within a minute or two where transparent huge pages are always on.
func refuseHugePages() {
	_ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0) // A failure costs only memory.
}

// lull finds the first quiet moment after work.
type lull struct {
	// seen and released are the bytes allocated up to the last look and the last release.
	seen, released uint64
}

// begins takes the bytes allocated since the start of the process.
func (l *lull) begins(allocated uint64) bool {
	quiet := allocated-l.seen < lullBytes
	if l.seen = allocated; !quiet || allocated-l.released < garbageBytes {
		return false
	}
	l.released = allocated
	return true
}

// releaseInLulls gives garbage back to the system until ctx ends. Left to itself,
// the runtime keeps room for twice the live heap however long nothing happens.
func releaseInLulls(ctx context.Context) {
	ticker := time.NewTicker(lullInterval)
	defer ticker.Stop()
	allocated := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	for l := new(lull); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if metrics.Read(allocated); l.begins(allocated[0].Value.Uint64()) {
			runtime.GC() // What pools hold takes two collections.
			debug.FreeOSMemory()
		}
	}
}
