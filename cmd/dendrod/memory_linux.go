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
	// idleInterval is the time between two looks at what has been allocated.
	idleInterval = time.Second
	// idleBytes is more than an idle daemon allocates in that time.
	idleBytes = 64 << 10
	// garbageBytes is the least that is worth a collection.
	garbageBytes = 1 << 20
)

// refuseHugePages keeps the kernel from filling released memory again, which it
// does within a minute or two where transparent huge pages are always on.
func refuseHugePages() {
	_ = unix.Prctl(unix.PR_SET_THP_DISABLE, 1, 0, 0, 0) // A failure costs only memory.
}

// idleWatch finds the first quiet moment after work.
type idleWatch struct {
	// seen and released are the bytes allocated up to the last look and the last release.
	seen, released uint64
}

// becameIdle takes the bytes allocated since the start of the process.
func (w *idleWatch) becameIdle(allocated uint64) bool {
	quiet := allocated-w.seen < idleBytes
	if w.seen = allocated; !quiet || allocated-w.released < garbageBytes {
		return false
	}
	w.released = allocated
	return true
}

// releaseWhenIdle gives garbage back to the system until ctx ends. Left to itself,
// the runtime keeps room for twice the live heap however long nothing happens.
func releaseWhenIdle(ctx context.Context) {
	ticker := time.NewTicker(idleInterval)
	defer ticker.Stop()
	allocated := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	for w := new(idleWatch); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if metrics.Read(allocated); w.becameIdle(allocated[0].Value.Uint64()) {
			runtime.GC() // What pools hold takes two collections.
			debug.FreeOSMemory()
		}
	}
}
