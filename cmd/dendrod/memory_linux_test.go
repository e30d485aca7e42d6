package main

import "testing"

func TestMemoryIsReleasedOnceAfterWork(t *testing.T) {
	var l lull
	var allocated uint64
	for i, step := range []struct {
		bytes uint64
		want  bool
	}{
		{0, false},
		{garbageBytes, false}, {lullBytes, false}, // Work goes on.
		{lullBytes - 1, true}, {0, false},
		{garbageBytes / 2, false}, {0, false}, // Too little so far.
		{garbageBytes / 2, false}, {0, true},
	} {
		allocated += step.bytes
		if got := l.begins(allocated); got != step.want {
			t.Errorf("step %d: got %v, want %v", i, got, step.want)
		}
	}
}
