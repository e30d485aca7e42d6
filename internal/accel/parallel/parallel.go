// Package parallel spreads work over all processors.
package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Ranges cuts 0 to n into ranges of step numbers, the last perhaps fewer, calls
// do for each and waits. Each goroutine has a workspace, which starts as zero.
func Ranges[W any](n, step int, do func(workspace *W, from, to int)) {
	var taken atomic.Int64
	work := func() {
		workspace := new(W)
		for {
			from := taken.Add(int64(step)) - int64(step)
			if from >= int64(n) {
				return
			}
			do(workspace, int(from), min(int(from)+step, n))
		}
	}
	var wg sync.WaitGroup
	for range min((n+step-1)/step, runtime.GOMAXPROCS(0)) - 1 {
		wg.Go(work)
	}
	work()
	wg.Wait()
}
