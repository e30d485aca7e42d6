//go:build linux

package exec

import (
	"crypto"
	"testing"
	"time"
)

func TestAnEventIsHeldUntilItsFileIsHashed(t *testing.T) {
	l, h, start := newLedger(8), newHasher(), time.Unix(0, 0)
	want := func(when string, crowded bool, after time.Duration, want balance) {
		t.Helper()
		if got := l.balance(crowded, start.Add(after)); got != want {
			t.Errorf("%s: got %+v, want %+v", when, got, want)
		}
	}
	l.add(16, start).done()
	hang := make(chan struct{})
	h.entry = l.add(24, start)
	h.hash(crypto.SHA256, func() (*found, error) { <-hang; return nil, errGone }, func(hashed, error) {})
	h.entry.done()
	l.add(32, start).done()

	want("with room", false, time.Hour, balance{position: 16})
	want("crowded", true, holdPatience-1, balance{position: 16})
	want("crowded for long", true, holdPatience, balance{position: 32, unlogged: 1})
	close(hang)
	h.wait()
	want("hashed", false, holdPatience, balance{position: 32})
}
