package link

import (
	"errors"
	"sync"
	"time"
)

// freeReply is the size up to which a reply needs no share of the budget. The
// reply of a host that has run nothing new is far smaller.
const freeReply = 32 << 10

// Peers that are not proven have a budget of their own, or anyone could hold up the hosts' logs.
var replies, strangersReplies = newBudget(64<<20, 3*time.Second), newBudget(8<<20, 3*time.Second)

var errCrowded = errors.New("the reply was too large and too slow while other hosts waited for memory")

// budget bounds the bytes of all large replies that are being read. When it is
// used up they wait, except for one that may go on, so that one always ends. If
// none ends for a while, the one that has held the most for the longest is cut off.
type budget struct {
	patience time.Duration

	mu        sync.Mutex
	left      int64
	shares    map[*stream]share
	overdrawn *stream
	// moved is closed when a reply ends or is cut off. It is nil while none waits.
	moved chan struct{}
}

type share struct {
	bytes int64
	since time.Time
}

func newBudget(size int64, patience time.Duration) *budget {
	return &budget{patience: patience, left: size, shares: map[*stream]share{}}
}

// take waits until s may hold n more bytes.
func (b *budget) take(s *stream, n int64) error {
	for {
		moved := b.try(s, n)
		if moved == nil {
			return nil
		}
		select {
		case <-moved:
		case <-s.failed:
			return s.cause
		case <-time.After(b.patience):
			if worst := b.worst(moved); worst != nil {
				_ = worst.fail(errCrowded)
			}
		}
	}
}

// try returns nil, or what to wait for.
func (b *budget) try(s *stream, n int64) <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.left < n && b.overdrawn == nil {
		b.overdrawn = s
	} else if b.left < n && b.overdrawn != s {
		if b.moved == nil {
			b.moved = make(chan struct{})
		}
		return b.moved
	}
	held, ok := b.shares[s]
	if !ok {
		held.since = time.Now()
	}
	held.bytes += n
	b.shares[s], b.left = held, b.left-n
	return nil
}

// worst picks the reply to cut off, unless another waiter has just done so.
func (b *budget) worst(moved <-chan struct{}) (worst *stream) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if moved != b.moved {
		return nil
	}
	b.move()
	most := -1.0
	for s, held := range b.shares {
		if cost := float64(held.bytes) * time.Since(held.since).Seconds(); cost > most {
			worst, most = s, cost
		}
	}
	return worst
}

func (b *budget) move() {
	if b.moved != nil {
		close(b.moved)
		b.moved = nil
	}
}

func (b *budget) release(s *stream) {
	b.mu.Lock()
	defer b.mu.Unlock()
	held, ok := b.shares[s]
	if !ok {
		return
	}
	delete(b.shares, s)
	if b.left += held.bytes; b.overdrawn == s {
		b.overdrawn = nil
	}
	b.move()
}
