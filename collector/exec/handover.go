//go:build linux

package exec

import (
	"errors"
	"runtime/debug"
	"sync"
	"time"

	"example.com/dendro/internal/hooks"
)

// lingering is how long the ring of a retired generation is still read. A process
// that entered its hook before the switch reports there, once its file is hashed.
const lingering = time.Minute

// Attach attaches and pins the programs, and leaves their events to a later
// [Start] with the same options. It does nothing while a Collector has the pins.
func Attach(options Options) error {
	pins, err := hooks.OpenPins(options.PinDir)
	if errors.Is(err, hooks.ErrInUse) {
		return nil
	} else if err != nil {
		return err
	} else if pins == nil {
		return errors.New("there is no folder for the pins")
	}
	current, older, err := (&Collector{pins: pins}).attach(options)
	if current != nil {
		older = append(older, current)
	}
	for _, g := range older {
		err = errors.Join(err, g.Close())
	}
	return errors.Join(err, pins.Close())
}

// attach returns the generation that works, if any, and those that it has replaced.
func (c *Collector) attach(options Options) (current *hooks.Generation, older []*hooks.Generation, err error) {
	if options.Mode != Off && options.Mode != "" {
		if current, err = c.choose(options); err != nil {
			return nil, nil, err
		}
		debug.FreeOSMemory() // Loading reads the kernel's type information.
	}
	if older, err = c.pins.Switch(current); err != nil && current != nil {
		return nil, nil, errors.Join(err, current.Close())
	}
	return current, older, err
}

// claim takes a generation's events for the caller's log, which has all events
// from known on. Events that went to another log do not count as watched.
func claim(g *hooks.Generation, known time.Duration) error {
	if err := g.Forget(); err != nil {
		return err
	}
	return g.Update(func(s *hooks.State) {
		if s.Claimed && s.Since != known {
			s.Since = hooks.Now()
		}
		s.Claimed = true
	})
}

// drain reads a retired generation for as long as it lingers, and then removes it.
// If the collector ends first, the next one carries on.
func (c *Collector) drain(g *hooks.Generation, linger time.Duration) {
	older := &Collector{emit: c.emit, withContext: c.withContext, flush: c.flush, witness: c.witness}
	older.begin(g)
	left := func() time.Duration { return g.State().Retired + linger - hooks.Now() }
	older.close = sync.OnceValue(func() error { return older.end(left() <= 0) })
	time.AfterFunc(left()+time.Millisecond, func() { _ = older.close() }) // Close returns the error.
	c.older = append(c.older, older)
}
