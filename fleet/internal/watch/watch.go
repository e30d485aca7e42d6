// Package watch attests every host all the time, and records what changes. Every
// verdict is the validator's: this package only decides when to ask, and whether
// an answer came from the host at all.
//
//	watch.go   the service, and its table of loops
//	keep.go    heartbeats, leases, approvals, silence and pruning
//	dial.go    peers that dial in; join.go has the unknown ones, enrol.go their TPMs
//	host.go    one host's loop; pace.go says when it attests, gate.go how many may
//	attest.go  one attestation, up to its outcome; judge.go calls the validator
//	ledger.go  outcomes on their way to the database; notes.go has the unchanged ones
package watch

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"maps"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/dendro/fleet/internal/store"
)

const (
	// silentAfter is the number of intervals without a verdict that make a host silent.
	silentAfter = 3
	// gateSize is how many logs are fetched at once.
	gateSize = 64
	// cheapGateSize is the same for the ends of logs. It lets a thousand a second pass, even if no host answers.
	cheapGateSize = 512
	// linger is how long the service waits for the database at its end.
	linger = 5 * time.Second
)

// Watcher attests the hosts that its server holds a lease on.
type Watcher struct {
	Config
	server   string
	leastGap time.Duration
	// running ends with Run's context, and lingering when there is no more time to record.
	running, lingering context.Context
	// ready is closed once the two are set, and the approvals are known.
	ready chan struct{}

	gate gate
	// A verdict takes the lane of its kind, so that a hint waits behind no first audit,
	// and no ordinary host behind a huge one.
	fastLane, firstLane, slowLane chan struct{}
	// outlineLane lets one stored log at a time into memory.
	outlineLane chan struct{}

	mu     sync.Mutex
	hosts  map[int64]*host
	closed bool
	loops  sync.WaitGroup

	keeper
	lobby     lobby
	notes     notes
	heldBytes atomic.Int64
	// complained is the Unix time of the last complaint in the log.
	complained atomic.Int64
	counts     struct{ connected, verdicts, changes, failures, hints, refused, unrecorded atomic.Int64 }
}

// New returns a Watcher, which does nothing until Run.
func New(c Config) *Watcher {
	c.Interval = cmp.Or(c.Interval, time.Minute)
	c.Heartbeat = cmp.Or(c.Heartbeat, min(time.Second, c.Interval/4))
	c.Verdicts = cmp.Or(c.Verdicts, runtime.GOMAXPROCS(0))
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	w := &Watcher{Config: c, server: "only", leastGap: min(hintGap, c.Interval/4), ready: make(chan struct{}), hosts: map[int64]*host{}}
	if c.Store.Shared() {
		machine, _ := os.Hostname() // It only helps a reader of the table.
		w.server = machine + "-" + rand.Text()
	}
	w.gate.costly.free, w.gate.cheap.free = gateSize, cheapGateSize
	w.fastLane, w.firstLane, w.slowLane = make(chan struct{}, c.Verdicts), make(chan struct{}, c.Verdicts), make(chan struct{}, c.Verdicts)
	w.notes.checks, w.notes.troubles = map[int64]store.Checked{}, map[int64]store.Checked{}
	w.outlineLane = make(chan struct{}, 1)
	w.poked = make(chan struct{}, 1)
	c.Store.SetSilentAfter(silentAfter * c.Interval)
	return w
}

// Run attests hosts until ctx ends, and then gives up its leases. It outlasts a
// failure of the database, except at its start. It may be called once.
func (w *Watcher) Run(ctx context.Context) error {
	if err := w.Admit.Validate(); err != nil {
		return err
	}
	lingering, giveUp := context.WithCancel(context.WithoutCancel(ctx))
	defer giveUp()
	w.running, w.lingering = ctx, lingering
	if err := w.start(ctx); ctx.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	close(w.ready)

	var jobs sync.WaitGroup
	jobs.Go(func() { w.beat(ctx) })
	jobs.Go(func() { w.keep(ctx) })
	jobs.Go(func() { w.prune(ctx) })
	jobs.Go(func() { w.watchRules(ctx) })
	<-ctx.Done()
	defer time.AfterFunc(linger, giveUp).Stop()
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	jobs.Wait()
	w.loops.Wait()
	if err := cmp.Or(w.touch(lingering), w.Store.Leave(lingering, w.server)); err != nil {
		w.Log.Warn("the server's leases are left to expire", "error", err)
	}
	return nil
}

// Poke says that hosts or approvals have changed in the store. Without it, they take effect a heartbeat later.
func (w *Watcher) Poke() { signal(w.poked) }

// Stats returns the server's counts.
func (w *Watcher) Stats() Stats {
	w.mu.Lock()
	hosts := len(w.hosts)
	w.mu.Unlock()
	c := &w.counts
	return Stats{
		Hosts: int64(hosts), Connected: c.connected.Load(), Verdicts: c.verdicts.Load(), Changes: c.changes.Load(), Failures: c.failures.Load(),
		Hints: c.hints.Load(), Refused: c.refused.Load(), Waiting: int64(w.gate.waiting()), Unrecorded: c.unrecorded.Load(),
	}
}

// add makes a host's loop, unless it has one, which is then returned as rival.
// At the end of the service it returns neither. The caller must run or remove the loop.
func (w *Watcher) add(id int64) (ctx context.Context, h, rival *host) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if rival = w.hosts[id]; rival != nil || w.closed {
		return nil, nil, rival
	}
	h = &host{w: w, id: id, done: make(chan struct{}), wake: make(chan struct{}, 1), pace: newPace(id, w.Interval, w.leastGap)}
	h.ticket.wake = h.wake
	ctx, h.stop = context.WithCancel(w.running)
	w.hosts[id] = h
	w.loops.Add(1)
	return ctx, h, nil
}

func (w *Watcher) remove(h *host) {
	h.stop()
	w.mu.Lock()
	delete(w.hosts, h.id)
	w.mu.Unlock()
	if w.Via != "" && !h.lease.Dials {
		w.review() // The server may still own the host, and nobody would claim it.
	}
	close(h.done)
	w.loops.Done()
}

func (w *Watcher) find(id int64) *host {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.hosts[id]
}

func (w *Watcher) all() []*host {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Collect(maps.Values(w.hosts))
}

// complain logs a failure of the database, but not once for each host.
func (w *Watcher) complain(what string, err error) {
	now, last := time.Now().Unix(), w.complained.Load()
	if w.running.Err() == nil && now-last >= 10 && w.complained.CompareAndSwap(last, now) {
		w.Log.Error(what, "error", troubleText(err))
	}
}
