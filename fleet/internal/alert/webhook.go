package alert

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"example.com/dendro/fleet/internal/store"
)

const (
	// slots is how many tries one webhook gets at once, each for another host.
	slots = 16
	// settleTime is for storing the outcome of a try.
	settleTime = 3 * time.Second
)

// webhook is the queue of one URL. It shares nothing but the database with the others.
type webhook struct {
	*Config
	to                *target
	wake              chan struct{}
	busy              atomic.Int64
	delivered, failed atomic.Int64
	// A dead webhook or database fails many times a second.
	refusals, outages rate.Sometimes
}

func newWebhook(c *Config, to *target) *webhook {
	return &webhook{
		Config: c, to: to, wake: make(chan struct{}, 1),
		refusals: rate.Sometimes{Interval: time.Minute}, outages: rate.Sometimes{Interval: time.Minute},
	}
}

func (w *webhook) poke() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *webhook) run(ctx context.Context) {
	defer w.to.transport.CloseIdleConnections()
	var tries sync.WaitGroup
	defer tries.Wait()
	poll := time.NewTicker(w.Poll)
	defer poll.Stop()
	for ctx.Err() == nil {
		alerted := w.Store.Alerted()
		due, deadline := w.claim(ctx)
		for _, d := range due {
			w.busy.Add(1)
			tries.Go(func() {
				w.try(ctx, d, deadline)
				w.busy.Add(-1)
				w.poke()
			})
		}
		select {
		case <-ctx.Done():
		case <-alerted:
		case <-w.wake:
		case <-poll.C:
		}
	}
}

// claim fills the free slots. The deadline counts from before the lease began:
// a request that outlived its lease could arrive after the host's next alert.
func (w *webhook) claim(ctx context.Context) (due []store.Delivery, deadline time.Time) {
	free := slots - int(w.busy.Load())
	if free == 0 {
		return nil, deadline
	}
	deadline = time.Now().Add(w.Timeout)
	bounded, cancel := context.WithTimeout(ctx, w.Timeout+settleTime)
	defer cancel()
	due, err := w.Store.ClaimDeliveries(bounded, w.to.address, free, w.Timeout+settleTime)
	if err != nil && ctx.Err() == nil {
		w.outage(err)
	}
	return due, deadline
}

func (w *webhook) try(ctx context.Context, d store.Delivery, deadline time.Time) {
	bounded, cancel := context.WithDeadline(ctx, deadline)
	err := w.to.post(bounded, d.Alert, w.Secrets)
	cancel()

	// The outcome is stored at a shutdown too. If it cannot be, the lease runs out and the try is repeated.
	settling, cancel := context.WithTimeout(context.WithoutCancel(ctx), settleTime)
	defer cancel()
	switch {
	case err == nil:
		w.delivered.Add(1)
		w.outage(w.Store.Delivered(settling, d))
	case ctx.Err() != nil:
		w.outage(w.Store.Failed(settling, d, 0))
	default:
		w.failed.Add(1)
		w.refusals.Do(func() {
			w.Log.Warn("a webhook did not take an alert, which will be tried again", "webhook", w.to.name, "tries", d.Attempts, "error", err)
		})
		wait := backoff(w.Retry, w.MaxRetry, d.Attempts)
		w.outage(w.Store.Failed(settling, d, wait))
		time.AfterFunc(wait, w.poke)
		// Keeping the slot bounds what a dead webhook costs, however many alerts wait for it.
		select {
		case <-ctx.Done():
		case <-time.After(w.Retry):
		}
	}
}

// outage reports an error of the database, if there is one.
func (w *webhook) outage(err error) {
	if err != nil {
		w.outages.Do(func() { w.Log.Warn("alerts wait for the database", "webhook", w.to.name, "error", err) })
	}
}

// backoff returns the wait after a number of failed tries.
func backoff(first, most time.Duration, tries int) time.Duration {
	wait := first
	for ; tries > 1 && wait < most; tries-- {
		wait *= 2
	}
	return min(wait, most)
}
