package watch

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"example.com/dendro/fleet/internal/store"
)

const (
	claimBatch = 500
	pruneEvery = 5 * time.Minute
	// kindRules is the kind of an alert about a rule file that cannot be used.
	kindRules = "rules"
)

// keeper is what the server knows of the database as a whole.
type keeper struct {
	poked chan struct{}
	// doubt says that the loops may not match the leases.
	doubt    atomic.Bool
	approved atomic.Pointer[[]string]
	// back is when the database last came back, if it was ever away.
	back atomic.Pointer[time.Time]

	// The rest belongs to keep.
	revision store.Revision
	// quiet is the time before which no silence is raised.
	quiet time.Time
	// looked is the database's time at the last look for silent hosts, without a monotonic reading.
	looked time.Time
}

// leaseTime is how long a server's hosts stay its own without a heartbeat.
func (w *Watcher) leaseTime() time.Duration {
	return min(10*w.Heartbeat, max(w.Interval, 4*w.Heartbeat))
}

// start does what must come before the first verdict.
func (w *Watcher) start(ctx context.Context) (err error) {
	// Hosts could not answer while no server ran, so they get their full time.
	w.quiet = time.Now().Add(silentAfter * w.Interval)
	if err = w.Store.Leave(ctx, w.server); err == nil {
		err = w.Store.Heartbeat(ctx, w.server, w.leaseTime())
	}
	if err == nil {
		w.revision, err = w.Store.Revision(ctx)
	}
	if err == nil {
		err = w.loadApprovals(ctx)
	}
	if err != nil {
		return fmt.Errorf("start watching: %w", err)
	}
	return nil
}

// beat has a goroutine of its own, so that no other work can cost the server its leases.
func (w *Watcher) beat(ctx context.Context) {
	for last := time.Now(); ctx.Err() == nil; {
		sleep(ctx, w.Heartbeat)
		bounded, cancel := context.WithTimeout(ctx, databaseTimeout)
		err := w.Store.Heartbeat(bounded, w.server, w.leaseTime())
		cancel()
		now := time.Now()
		if err != nil || now.Sub(last) > w.leaseTime() {
			w.back.Store(&now)
			w.doubt.Store(true)
		}
		if last = now; err != nil {
			w.complain("cannot reach the database", err)
		}
	}
}

// steadyFor reports whether the database has been there for so long.
func (w *Watcher) steadyFor(d time.Duration) bool {
	back := w.back.Load()
	return back == nil || time.Since(*back) > d
}

// review has the loops compared with the leases.
func (w *Watcher) review() { w.doubt.Store(true) }

func (w *Watcher) keep(ctx context.Context) {
	for ctx.Err() == nil {
		start := time.Now()
		if err := w.round(ctx); err != nil {
			w.back.Store(new(time.Now()))
			w.complain("cannot reach the database", err)
		}
		sleep(ctx, min(w.Heartbeat, 4*time.Since(start))) // However many pokes there are.
		select {
		case <-ctx.Done():
		case <-w.poked:
		case <-time.After(time.Until(start.Add(w.Heartbeat))):
		}
	}
}

// round stops at the first error. The order matters: no verdict is confirmed
// while a withdrawn approval may be unknown, and no host is called silent while
// its last check is unstored.
func (w *Watcher) round(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, databaseTimeout)
	defer cancel()
	for _, step := range []func(context.Context) error{w.refresh, w.claim, w.touch, w.silence} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// refresh takes in what anyone has changed.
func (w *Watcher) refresh(ctx context.Context) error {
	now, err := w.Store.Revision(ctx)
	if err != nil {
		return err
	}
	if now.Approvals != w.revision.Approvals {
		if err := w.loadApprovals(ctx); err != nil {
			return err
		}
	}
	if now.Hosts != w.revision.Hosts {
		w.review()
		w.lobby.announce()
	}
	if w.revision = now; w.doubt.Swap(false) {
		if err := w.reconcile(ctx); err != nil {
			w.review()
			return err
		}
	}
	return nil
}

// loadApprovals wakes the hosts whose verdict may change: after a withdrawal, that is all of them.
func (w *Watcher) loadApprovals(ctx context.Context) error {
	digests, err := w.Store.Approved(ctx)
	if err != nil {
		return err
	}
	before := w.approved.Swap(&digests)
	withdrawn := before != nil && slices.ContainsFunc(*before, func(digest string) bool {
		_, stays := slices.BinarySearch(digests, digest)
		return !stays
	})
	for _, h := range w.all() {
		if withdrawn || !h.good.Load() {
			h.rejudge()
		}
	}
	return nil
}

// reconcile stops the loops whose lease is gone, and gives up the leases that have no loop.
func (w *Watcher) reconcile(ctx context.Context) error {
	fences := map[*host]int64{} // A lease that comes after this may be missing from the list.
	for _, h := range w.all() {
		fences[h] = h.fence.Load()
	}
	owned, err := w.Store.Owned(ctx, w.server)
	if err != nil {
		return err
	}
	var idle []store.Lease
	for _, lease := range owned {
		h := w.find(lease.HostID)
		if h == nil {
			if !lease.Dials {
				idle = append(idle, lease)
			}
			continue
		}
		if fences[h] == lease.Fence {
			delete(fences, h)
		}
		if group := h.group.Load(); group == nil || *group != lease.Group {
			h.group.Store(new(lease.Group))
			h.rejudge()
		}
	}
	for h, fence := range fences {
		if fence != 0 {
			h.stop()
		}
	}
	if len(idle) == 0 {
		return nil
	}
	return w.Store.Release(ctx, idle...)
}

// claim takes hosts that no live server has.
func (w *Watcher) claim(ctx context.Context) error {
	// When the database comes back, every server looks dead until its next heartbeat.
	if w.Via == "" || w.Store.Shared() && !w.steadyFor(w.leaseTime()) {
		return nil
	}
	leases, err := w.Store.Claim(ctx, w.server, claimBatch)
	if err != nil {
		w.review() // It may have been committed all the same.
		return err
	}
	for _, lease := range leases {
		if ctx, h, rival := w.add(lease.HostID); h != nil {
			go h.run(ctx, lease)
		} else if rival != nil {
			w.review() // One of the two leases is stale.
		}
	}
	if len(leases) == claimBatch {
		w.Poke()
	}
	return nil
}

// silence waits an interval after a failure of the database, in which all servers store what they have.
func (w *Watcher) silence(ctx context.Context) error {
	w.excuseLeap(time.Now().Add(w.Store.Skew()).Round(0))
	if time.Now().Before(w.quiet) || !w.steadyFor(w.Interval) {
		return nil
	}
	w.quiet = time.Now().Add(w.Heartbeat / 2)
	return w.Store.Silence(ctx, silentAfter*w.Interval)
}

// excuseLeap gives hosts time to answer after the clock was set forward, or the server was
// suspended. Either makes every verdict old at once, through no fault of a host.
func (w *Watcher) excuseLeap(now time.Time) {
	const leastLeap = 5 * time.Second // Less may be a slow round.
	leapt := !w.looked.IsZero() && now.Sub(w.looked) > max(w.Interval, leastLeap)
	if until := time.Now().Add(2 * w.Interval); leapt && until.After(w.quiet) {
		w.quiet = until
	}
	w.looked = now
}

func (w *Watcher) prune(ctx context.Context) {
	for ctx.Err() == nil {
		if err := w.Store.Prune(ctx, w.Retention); err != nil {
			w.complain("cannot prune the history", err)
		}
		sleep(ctx, pruneEvery)
	}
}

func (w *Watcher) watchRules(ctx context.Context) {
	changed := func() {
		w.Log.Info("the rules have changed")
		for _, h := range w.all() {
			h.rejudge()
		}
	}
	broken := func(cause error) {
		message := "The old rules stay in force: " + troubleText(cause)
		w.Log.Error("the new rules cannot be used", "error", troubleText(cause))
		for ctx.Err() == nil && w.Store.Raise(ctx, store.Alert{Kind: kindRules, Message: message}) != nil {
			sleep(ctx, w.Heartbeat)
		}
	}
	w.Rules.Watch(ctx, changed, broken)
}
