//go:build linux

package exec

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// holdPatience is how long a file that is being hashed may hold up a crowded ring.
const holdPatience = time.Second

// ledger knows which of the events that were read have been emitted in full.
type ledger struct {
	// changed has a value when the balance may have moved.
	changed chan struct{}

	mu sync.Mutex
	// held are the events after position. letGo are unfinished ones before it.
	held, letGo []*entry
	position    uintptr
	lost        uint64
}

// entry is one event. A nil *entry stands for work that has no event.
type entry struct {
	ledger *ledger
	end    uintptr
	read   time.Time
	jobs   atomic.Int32
}

// balance is what may be recorded once all that was emitted is in the log.
type balance struct {
	// position is how far the ring may be released. unlogged counts the
	// unfinished events before it.
	position uintptr
	unlogged uint64
	// lost is the count of lost events that notices have covered.
	lost uint64
}

func newLedger(position uintptr) *ledger {
	return &ledger{changed: make(chan struct{}, 1), position: position}
}

func (l *ledger) signal() {
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

// add enters the event that ends at a position, with one job: its handling.
func (l *ledger) add(end uintptr, now time.Time) *entry {
	e := &entry{ledger: l, end: end, read: now}
	e.begin()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.held = append(l.held, e)
	return e
}

func (e *entry) begin() {
	if e != nil {
		e.jobs.Add(1)
	}
}

func (e *entry) done() {
	if e != nil {
		e.jobs.Add(-1)
		e.ledger.signal()
	}
}

func (e *entry) finished() bool { return e.jobs.Load() == 0 }

func (l *ledger) noteLost(lost uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lost = lost
	l.signal()
}

func (l *ledger) balance(crowded bool, now time.Time) balance {
	l.mu.Lock()
	defer l.mu.Unlock()
	for ; len(l.held) > 0; l.held = l.held[1:] {
		e := l.held[0]
		if !e.finished() {
			if !crowded || now.Sub(e.read) < holdPatience {
				break
			}
			l.letGo = append(l.letGo, e)
		}
		l.position = e.end
	}
	l.letGo = slices.DeleteFunc(l.letGo, (*entry).finished)
	return balance{l.position, uint64(len(l.letGo)), l.lost}
}

func (l *ledger) empty() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.held) == 0
}
