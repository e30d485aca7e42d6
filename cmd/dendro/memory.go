package main

import (
	"os"
	"runtime/debug"
	"sync"
)

// headroom is never touched, so it takes no memory. It counts as live, and so spares a
// command with a short log the collections that a low percentage would bring.
var headroom []byte

// saveMemory has garbage collected sooner, for a command that may hold a long log. Go
// would otherwise let the heap double. A collection is cheap then, because a packed log
// and its keys hold no pointers.
var saveMemory = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		headroom = make([]byte, 32<<20)
		debug.SetGCPercent(8)
	}
})
