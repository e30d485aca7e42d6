package main

import "testing"

func TestMemoryIsReleasedOnceAfterWork(t *testing.T) {
	var w idleWatch
	var allocated uint64
	for i, step := range []struct {
		bytes uint64
		want  bool
	}{
		{0, false},
		{garbageBytes, false}, {idleBytes, false}, // Work goes on.
		{idleBytes - 1, true}, {0, false},
		{garbageBytes / 2, false}, {0, false}, // Too little so far.
		{garbageBytes / 2, false}, {0, true},
	} {
		allocated += step.bytes
		if got := w.becameIdle(allocated); got != step.want {
			t.Errorf("step %d: got %v, want %v", i, got, step.want)
		}
	}
}
