//go:build linux

package exec

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/dendro/bpf"
	"example.com/dendro/internal/hooks"
	"example.com/dendro/sml"
)

const (
	// syncPatience bounds how long Sync waits for files to be hashed.
	syncPatience = 10 * time.Second
	// releaseDelay lets one write to the log serve a burst of events.
	releaseDelay = 20 * time.Millisecond
	// releaseRetry is the time between looks at events that could not be released.
	releaseRetry = 250 * time.Millisecond
)

// begin starts to read a generation's ring.
func (c *Collector) begin(g *hooks.Generation) {
	c.generation, c.programs, c.hasher = g, bpf.Wrap(g), newHasher()
	c.ledger = newLedger(g.Ring.Start())
	c.syncs, c.quit = make(chan chan struct{}, 1024), make(chan struct{})
	if n := g.State().Unlogged; n > 0 {
		// The first release, which writes this notice, also clears the count.
		c.notice(sml.NoticeLost, fmt.Sprintf("%d exec events were lost: the agent ended while it was still hashing their files", n))
		c.ledger.signal()
	}
	c.reading.Go(c.read)
	c.reading.Go(c.keepReleasing)
}

// read is the only reader of the ring.
func (c *Collector) read() {
	ring := c.generation.Ring
	at := ring.Start()
	var waiting []chan struct{}
	for {
		// Those who wait by now want no event past this end.
		waiting = append(waiting, c.takeSyncs()...)
		end := ring.End()
		for at != end {
			record, next := ring.Read(at)
			if next == at {
				break
			}
			c.take(record, next)
			at = next
		}
		if at == end {
			c.countLost()
			c.hasher.after(waiting)
			waiting = nil
		}
		select {
		case <-ring.Ready:
		case done := <-c.syncs:
			waiting = append(waiting, done)
		case <-c.quit:
			return
		}
	}
}

// take handles the record that ends at a position.
func (c *Collector) take(record []byte, end uintptr) {
	entry := c.ledger.add(end, time.Now())
	defer entry.done()
	if record == nil {
		return
	}
	e, err := bpf.ParseEvent(record)
	if err != nil {
		c.notice(sml.NoticeLost, "an exec event cannot be read: "+err.Error())
		return
	}
	c.witness.note(e)
	c.hasher.entry = entry
	c.handle(e)
}

func (c *Collector) takeSyncs() (waiting []chan struct{}) {
	for {
		select {
		case done := <-c.syncs:
			waiting = append(waiting, done)
		default:
			return waiting
		}
	}
}

func (c *Collector) countLost() {
	c.lost = max(c.lost, c.generation.State().Reported)
	if lost, err := c.programs.Lost(); err != nil {
		c.notice(sml.NoticeLost, "lost exec events cannot be counted: "+err.Error())
	} else if lost > c.lost {
		c.notice(sml.NoticeLost, fmt.Sprintf("%d exec events were lost (%d since the hooks were attached); a larger exec_buffer may help", lost-c.lost, lost))
		c.lost = lost
		c.ledger.noteLost(lost)
	}
}

// keepReleasing is apart from read, which waits when too many files hang.
func (c *Collector) keepReleasing() {
	var retry <-chan time.Time
	for {
		select {
		case <-c.ledger.changed:
		case <-retry:
		case <-c.quit:
			return
		}
		if !c.generation.Ring.Crowded() {
			time.Sleep(releaseDelay)
		}
		if retry = nil; c.release() != nil || !c.ledger.empty() {
			retry = time.After(releaseRetry)
		}
	}
}

// release gives the kernel back the events whose measurements are safe.
func (c *Collector) release() error {
	g := c.generation
	b := c.ledger.balance(g.Ring.Crowded(), time.Now())
	if c.flush != nil {
		if err := c.flush(); err != nil {
			return err
		}
	}
	if err := g.Update(func(s *hooks.State) { s.Unlogged, s.Reported = b.unlogged, max(s.Reported, b.lost) }); err != nil {
		return err
	}
	g.Ring.Release(b.position)
	return nil
}

// catchUp returns when the ring's events so far have been emitted, or ctx ends.
func (c *Collector) catchUp(ctx context.Context) {
	done := make(chan struct{})
	select {
	case c.syncs <- done:
	case <-c.quit:
	case <-ctx.Done():
	}
	select {
	case <-done:
	case <-c.quit:
	case <-ctx.Done():
	}
}

// end emits what is left, and lets go of the generation. With remove, its pins go too.
func (c *Collector) end(remove bool) error {
	err := c.generation.Detach()
	ctx, cancel := context.WithTimeout(context.Background(), syncPatience)
	defer cancel()
	c.catchUp(ctx)
	close(c.quit)
	c.reading.Wait()
	c.hasher.wait()
	ring := c.generation.Ring
	if err = errors.Join(err, c.release()); err == nil && remove && ring.Start() == ring.End() {
		err = c.generation.Remove()
	}
	return errors.Join(err, c.generation.Close())
}
