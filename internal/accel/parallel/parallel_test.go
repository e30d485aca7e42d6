package parallel

import (
	"slices"
	"testing"
)

func TestRangesCoverEachNumberOnce(t *testing.T) {
	for n := range 40 {
		for step := 1; step < 9; step++ {
			visits := make([]int, n)
			Ranges(n, step, func(_ *struct{}, from, to int) {
				if from%step != 0 || to != min(from+step, n) {
					t.Errorf("got %d to %d of %d in steps of %d", from, to, n, step)
				}
				for i := from; i < to; i++ {
					visits[i]++
				}
			})
			if !slices.Equal(visits, slices.Repeat([]int{1}, n)) {
				t.Errorf("%d in steps of %d: got visits %v", n, step, visits)
			}
		}
	}
}
