package treebuilder

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// grain is the number of leaves below which a goroutine costs more than it saves.
const grain = 1 << 12

// inParallel calls do(0) to do(n-1) on all processors and waits for them.
func inParallel(n int, do func(i int)) {
	var next atomic.Int64
	var wg sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		wg.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				do(i)
			}
		})
	}
	wg.Wait()
}
