package main

import "testing"

func TestOnlyMemoryWithPointersMayDouble(t *testing.T) {
	for _, c := range []struct {
		withPointers, live uint64
		want               int
	}{{0, 0, leastPercent}, {0, 1 << 30, leastPercent}, {1 << 29, 1 << 30, leastPercent + 50}, {1 << 31, 1 << 30, 100}} {
		if got := garbagePercent(c.withPointers, c.live); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
