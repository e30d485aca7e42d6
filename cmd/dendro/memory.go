package main

import (
	"os"
	"runtime/debug"
	"sync"
)

// saveMemory has garbage collected sooner, for a command that may hold a long log. Go
// would otherwise let the heap double. A collection is cheap then, because a packed log
// and its keys hold no pointers.
//
// The ballast is never touched, so it takes no memory. It counts as live, and so spares a
// command with a short log the many collections that a low percentage would bring.
var saveMemory = sync.OnceValue(func() (ballast []byte) {
	if os.Getenv("GOGC") == "" {
		ballast = make([]byte, 32<<20)
		debug.SetGCPercent(8)
	}
	return ballast
})
