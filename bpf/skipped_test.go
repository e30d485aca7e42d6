//go:build linux

package bpf

import "testing"

func TestOnlyASkipThatLastsIsALoss(t *testing.T) {
	var s skips
	for _, step := range []struct {
		name string
		// The last look repeats.
		looks  []int64
		want   uint64
		pauses int
	}{
		{"none", []int64{0}, 0, 0},
		{"rescued late", []int64{1, 2, 0}, 0, 2},
		{"one of three is lost", []int64{3, 1, 2}, 1, rescueLooks},
		{"known already", []int64{1}, 1, 0},
		{"the first copy is detached", []int64{-4}, 1, 0},
	} {
		pauses := 0
		got, err := s.settle(func() (int64, error) { return step.looks[min(pauses, len(step.looks)-1)], nil }, func() { pauses++ })
		if got != step.want || pauses != step.pauses || err != nil {
			t.Errorf("%s: got %d after %d pauses and %v, want %d after %d", step.name, got, pauses, err, step.want, step.pauses)
		}
	}
}
