package agent

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func present() bool { return false }
func absent() bool  { return true }

func TestTurnsKeepToTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turns := newTurns()
		spend := func(n int, hungUp func() bool, wantErr error, want time.Duration) {
			t.Helper()
			start := time.Now()
			for range n {
				if err := turns.take(t.Context(), hungUp); !errors.Is(err, wantErr) {
					t.Fatalf("got %v, want %v", err, wantErr)
				} else if err == nil {
					turns.pass()
				}
			}
			if took := time.Since(start).Round(time.Millisecond); took != want {
				t.Errorf("%d turns took %v, want %v", n, took, want)
			}
		}
		spend(2*turnBurst, absent, errHungUp, 0)
		spend(turnBurst, present, nil, 0)
		spend(5*turnsPerSecond, present, nil, 5*time.Second)
		time.Sleep(time.Hour)
		spend(turnBurst+turnsPerSecond, present, nil, time.Second)
	})
}

func TestNewestAndOldestTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turns := newTurns()
		var order []int
		for i := range 6 {
			go func() {
				if turns.take(t.Context(), present) == nil {
					order = append(order, i)
				}
			}()
			synctest.Wait()
		}
		for range 6 {
			turns.pass()
			synctest.Wait()
		}
		if want := []int{0, 5, 1, 4, 2, 3}; !slices.Equal(order, want) {
			t.Errorf("got %v, want %v", order, want)
		}
	})
}
