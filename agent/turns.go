package agent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/time/rate"
)

// The bounds on requests that use the TPM. The kernel needs it too: a program
// that IMA measures does not start until its extend is done.
const (
	turnBurst      = 600
	turnsPerSecond = 10
	maxWaiting     = 256
)

var (
	errBusy   = fmt.Errorf("too many requests: %d are waiting for the TPM", maxWaiting)
	errHungUp = errors.New("the client hung up")
)

// turns lets clients use the TPM one at a time, and at a bounded rate. It calls
// the newest and the oldest of those that wait by turns: a crowd does not hold
// up the client that comes after it, and nobody waits for ever.
type turns struct {
	allowance *rate.Limiter

	mu      sync.Mutex
	taken   bool
	waiting []waiter
	newest  bool // was called last
}

type waiter struct {
	hungUp func() bool
	// called gets nil with the turn, or else why there will be none.
	called chan error
}

func newTurns() *turns { return &turns{allowance: rate.NewLimiter(turnsPerSecond, turnBurst)} }

// take waits for a turn, which the caller must then pass on. A client that has
// hung up by then gets none, and uses none of the allowance.
func (t *turns) take(ctx context.Context, hungUp func() bool) error {
	if err := <-t.join(hungUp); err != nil {
		return err
	}
	err := errHungUp
	if !hungUp() {
		err = t.allowance.Wait(ctx)
	}
	if err != nil {
		t.pass()
	}
	return err
}

func (t *turns) join(hungUp func() bool) <-chan error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.waiting) == maxWaiting {
		t.waiting = slices.DeleteFunc(t.waiting, func(w waiter) bool {
			gone := w.hungUp()
			if gone {
				w.called <- errHungUp
			}
			return gone
		})
	}
	called := make(chan error, 1)
	switch {
	case !t.taken:
		t.taken = true
		called <- nil
	case len(t.waiting) == maxWaiting:
		called <- errBusy
	default:
		t.waiting = append(t.waiting, waiter{hungUp, called})
	}
	return called
}

func (t *turns) pass() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.taken = len(t.waiting) > 0; !t.taken {
		return
	}
	next := 0
	if t.newest = !t.newest; t.newest {
		next = len(t.waiting) - 1
	}
	t.waiting[next].called <- nil
	t.waiting = slices.Delete(t.waiting, next, next+1)
}
