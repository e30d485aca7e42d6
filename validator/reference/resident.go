package reference

import "sync/atomic"

const (
	// window is the most of a file that Linux maps for a read of one byte, with pages of 4 KiB.
	window = 2 << 20
	// mostWindows is how many stay mapped.
	mostWindows = 24
)

// residency keeps a large mapped file from becoming the process's memory. Reads that are
// spread over the file would in time map all of it. The pages stay in the page cache.
type residency struct {
	mapping []byte
	// spared is the range that stays mapped, in whole windows.
	spared  [2]int
	touched []atomic.Bool // by window
	count   atomic.Int32
}

// newResidency returns nil for a file that is small enough as it is. It spares
// a part of the mapping that is small and read all the time.
func newResidency(mapping, spared []byte) *residency {
	if len(mapping) <= mostWindows*window {
		return nil
	}
	start := cap(mapping) - cap(spared)
	end := min((start+len(spared)+window-1)/window*window, len(mapping))
	return &residency{mapping: mapping, spared: [2]int{start / window * window, end}, touched: make([]atomic.Bool, len(mapping)/window+1)}
}

// touch takes note of a read of part, whose capacity must reach the end of the mapping.
func (r *residency) touch(part []byte) {
	if r == nil {
		return
	}
	if w := &r.touched[(cap(r.mapping)-cap(part))/window]; w.Load() || w.Swap(true) || r.count.Add(1) != mostWindows {
		return
	}
	for i := range r.touched {
		r.touched[i].Store(false)
	}
	r.count.Store(0)
	unmapPages(r.mapping[:r.spared[0]])
	unmapPages(r.mapping[r.spared[1]:])
}
