package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// leastPercent is the garbage that may gather beside memory without pointers.
const leastPercent = 6

// saveMemory has garbage collected sooner, for a command that may hold a long log. Go would
// otherwise let the heap double, although a packed log and its keys cost a collection nothing.
//
// The ballast is never touched, so it takes no memory. It counts as live, and so spares a
// command with a short log the many collections that a low percentage would bring.
var saveMemory = sync.OnceValue(func() (ballast []byte) {
	if os.Getenv("GOGC") == "" {
		ballast = make([]byte, 32<<20)
		pace(leastPercent)
	}
	return ballast
})

// pace sets the percentage of garbage, and sets it anew after each collection.
func pace(percent int) {
	debug.SetGCPercent(percent)
	runtime.AddCleanup(new([64]byte), func(struct{}) {
		heap := []metrics.Sample{{Name: "/gc/scan/heap:bytes"}, {Name: "/gc/heap/live:bytes"}}
		metrics.Read(heap)
		pace(garbagePercent(heap[0].Value.Uint64(), heap[1].Value.Uint64()))
	}, struct{}{})
}

// garbagePercent lets the part of the heap that has pointers double, as Go does.
func garbagePercent(withPointers, live uint64) int {
	return int(min(leastPercent+100*withPointers/max(live, 1), 100))
}
