package watch

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"example.com/dendro/fleet/internal/link"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/validator"
)

// host is the loop that attests one host under one lease. A new lease or a new
// connection gets a new loop, which starts from what the database holds.
type host struct {
	w  *Watcher
	id int64
	// stop ends the attesting. The loop still records what it has, and then closes done.
	stop context.CancelFunc
	done chan struct{}
	wake chan struct{}

	// fence is zero until the loop has its lease.
	fence atomic.Int64
	group atomic.Pointer[string]
	// again asks for an attestation, and silent for it to be recorded even if nothing has changed.
	again, silent atomic.Bool
	// good says that the last verdict was, so that no approval can change it.
	good atomic.Bool

	// The rest belongs to the loop.
	link    *link.Link
	dialled bool
	// boot is the one that a host claimed when it dialled, until its first verdict.
	boot *uint32
	// reached says that the stream is open.
	reached bool
	key     crypto.PublicKey
	memory
	ledger
	pace   pace
	ticket ticket
	// listening says that checkpoints is what the last attestation found, so that a hint can be told.
	listening   bool
	checkpoints uint64
	started     time.Time
	// settledBy is set while the host, after a reboot, has yet to reach its level.
	settledBy time.Time
}

// rejudge has the host attested as soon as the gate lets it.
func (h *host) rejudge() {
	h.again.Store(true)
	signal(h.wake)
}

// run attests the host until ctx ends, the lease is lost, or a link that was dialled breaks.
func (h *host) run(ctx context.Context, lease store.Lease) {
	defer h.finish()
	h.lease = lease
	h.group.CompareAndSwap(nil, new(lease.Group))
	h.fence.Store(lease.Fence)
	if err := aside(h.begin); err != nil {
		h.trouble(err)
		<-ctx.Done() // Another server would fare no better.
		return
	}
	for {
		hinted, err := h.await(ctx)
		if err == nil && ctx.Err() == nil {
			err = aside(func() error { return h.attest(ctx, hinted) })
		}
		h.flush()
		h.w.gate.leave(&h.ticket)
		if ctx.Err() != nil || h.lost {
			return
		}
		if err == nil {
			continue
		}
		h.trouble(err)
		if h.dialled && !h.reached {
			return
		}
		h.listening = false
		h.pace.failed(time.Now())
	}
}

// aside runs work that needs a deep stack on a goroutine of its own. A stack
// shrinks only slowly, and the loop's would be most of an idle host's memory.
func aside(work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return <-done
}

// begin reads the lease. A state that cannot be read is never set aside: it may remember a fault.
func (h *host) begin() (err error) {
	if h.key, err = validator.ParseKey(h.lease.Key); err != nil {
		return fmt.Errorf("the host's key: %w", err)
	}
	if err := h.recall(h.lease); err != nil {
		return fmt.Errorf("what the database remembers of the host: %w", err)
	}
	h.lease.Key, h.lease.State = nil, nil
	if !h.dialled {
		h.link, err = link.Via(h.w.Via, h.lease.Name)
	}
	return err
}

// finish hands the host over to whichever loop comes next.
func (h *host) finish() {
	h.stop()
	if h.link != nil {
		h.link.Close()
	}
	h.setReached(false)
	h.drain()
	sleep(h.w.running, time.Until(h.started.Add(h.pace.redial())))
	h.w.remove(h)
}

// await returns when it is time to attest, and says whether a hint is the cause.
func (h *host) await(ctx context.Context) (hinted bool, err error) {
	sleep(ctx, time.Until(h.pace.rest))
	for ctx.Err() == nil && !h.lost {
		select {
		case <-h.wake:
		default:
		}
		until := h.pace.due
		due := !time.Now().Before(until)
		if h.overloaded() {
			sleep(ctx, h.w.Heartbeat)
			h.flush()
			continue
		}
		if due || hinted || h.again.Load() {
			if h.mayAttest(due, hinted) {
				return hinted, nil
			}
			if due {
				until = time.Now().Add(h.w.Interval)
			}
		}
		if retry := time.Now().Add(h.w.Heartbeat); len(h.held) > 0 && retry.Before(until) {
			until = retry
		}
		heard, err := h.listen(ctx, until, h.listening && !hinted)
		if err != nil {
			h.setReached(false)
			return false, fmt.Errorf("the connection has ended: %w", err)
		}
		hinted = hinted || heard
		h.flush()
	}
	h.stop()
	return false, nil
}

// mayAttest queues the host at the gate. A hint that is cheap to follow passes it by.
func (h *host) mayAttest(due, hinted bool) bool {
	gate, resumes := &h.w.gate, h.canResume()
	if resumes && h.reached && (due || hinted) {
		return hinted || gate.ask(&h.ticket, &gate.cheap, false)
	}
	return gate.ask(&h.ticket, &gate.costly, hinted || due && resumes)
}

// listen waits until a time, for a wake or for a hint, and reports a hint.
func (h *host) listen(ctx context.Context, until time.Time, forHints bool) (bool, error) {
	ctx, cancel := context.WithDeadline(ctx, until)
	defer cancel()
	if !forHints {
		select {
		case <-ctx.Done():
		case <-h.wake:
		}
		return false, nil
	}
	wakes := h.again.Load()
	if err := h.link.Wait(ctx, h.checkpoints, h.wake); err != nil {
		return false, err
	}
	if ctx.Err() != nil || h.again.Load() != wakes || h.w.gate.admitted(&h.ticket) {
		return false, nil
	}
	h.w.counts.hints.Add(1)
	return true, nil
}

func (h *host) setReached(reached bool) {
	if reached && !h.reached {
		h.w.counts.connected.Add(1)
	} else if h.reached && !reached {
		h.w.counts.connected.Add(-1)
	}
	h.reached = reached
}

// trouble notes why there is no verdict. It leaves the host's state to grow old.
func (h *host) trouble(err error) {
	h.w.counts.failures.Add(1)
	if errors.Is(err, errNotTheHost) {
		h.w.counts.refused.Add(1)
	}
	h.w.Log.Debug("no verdict", "host", h.lease.Name, "error", troubleText(err))
	h.w.notes.trouble(h.id, h.lease.Fence, troubleText(err))
}

func sleep(ctx context.Context, d time.Duration) {
	if d <= 0 {
		return
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
}
