package watch

import (
	"container/list"
	"sync"
)

// gate bounds how many attestations of a costly kind are under way. Those that
// wait for it do not block, so they can still hear a hint and move to the front.
type gate struct {
	mu             sync.Mutex
	free           int
	urgent, others list.List
}

// ticket is a place in a gate's queue, or in the gate. The gate's lock guards it.
type ticket struct {
	queue  *list.List
	place  *list.Element
	inside bool
	// wake is told when the ticket is let in.
	wake chan<- struct{}
}

// ask reports whether the ticket is inside, and queues it otherwise. It may be repeated.
func (g *gate) ask(t *ticket, urgent bool) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	queue := &g.others
	if urgent {
		queue = &g.urgent
	}
	if !t.inside && t.queue != queue {
		t.unqueue()
		if t.inside = g.free > 0; t.inside {
			g.free--
		} else {
			t.queue, t.place = queue, queue.PushBack(t)
		}
	}
	return t.inside
}

// force counts the ticket as inside, even if the gate is full.
func (g *gate) force(t *ticket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.unqueue(); !t.inside {
		t.inside = true
		g.free--
	}
}

// leave takes the ticket out of the gate or its queue.
func (g *gate) leave(t *ticket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.unqueue(); !t.inside {
		return
	}
	t.inside = false
	g.free++
	for _, queue := range []*list.List{&g.urgent, &g.others} {
		if g.free > 0 && queue.Len() > 0 {
			next := queue.Front().Value.(*ticket)
			next.unqueue()
			next.inside = true
			g.free--
			signal(next.wake)
		}
	}
}

func (g *gate) admitted(t *ticket) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return t.inside
}

func (g *gate) waiting() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.urgent.Len() + g.others.Len()
}

func (t *ticket) unqueue() {
	if t.queue != nil {
		t.queue.Remove(t.place)
		t.queue, t.place = nil, nil
	}
}

// signal leaves a token in a channel of capacity one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
