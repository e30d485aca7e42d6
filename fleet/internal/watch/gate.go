package watch

import (
	"container/list"
	"sync"
)

// gate bounds how many attestations are under way. Those that wait for it do
// not block, so they can still hear a hint and move to the front.
type gate struct {
	mu sync.Mutex
	// costly is for whole logs and new connections. cheap is for the rest, and
	// fills only when the server falls behind, which must not also take its memory.
	costly, cheap room
}

type room struct {
	free           int
	urgent, others list.List
}

// ticket is a place in a gate's queue, or in the gate. The gate's lock guards it.
type ticket struct {
	queue  *list.List
	place  *list.Element
	inside *room
	// wake is told when the ticket is let in.
	wake chan<- struct{}
}

// ask reports whether the ticket is inside, and queues it for r otherwise. It may be repeated.
func (g *gate) ask(t *ticket, r *room, urgent bool) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	queue := &r.others
	if urgent {
		queue = &r.urgent
	}
	if t.inside == nil && t.queue != queue {
		if t.unqueue(); r.free > 0 {
			t.enter(r)
		} else {
			t.queue, t.place = queue, queue.PushBack(t)
		}
	}
	return t.inside != nil
}

// force counts the ticket among the costly ones, even if there is no room.
func (g *gate) force(t *ticket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.inside != &g.costly {
		t.exit()
		t.enter(&g.costly)
	}
}

// leave takes the ticket out of the gate or its queue.
func (g *gate) leave(t *ticket) {
	g.mu.Lock()
	defer g.mu.Unlock()
	t.exit()
}

func (t *ticket) enter(r *room) {
	t.unqueue()
	t.inside = r
	r.free--
}

func (t *ticket) exit() {
	r := t.inside
	if t.unqueue(); r == nil {
		return
	}
	t.inside = nil
	r.free++
	for _, queue := range []*list.List{&r.urgent, &r.others} {
		if r.free > 0 && queue.Len() > 0 {
			next := queue.Front().Value.(*ticket)
			next.enter(r)
			signal(next.wake)
		}
	}
}

func (g *gate) admitted(t *ticket) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return t.inside != nil
}

func (g *gate) waiting() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.costly.urgent.Len() + g.costly.others.Len() + g.cheap.others.Len()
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
