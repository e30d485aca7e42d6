//go:build linux

package bpf

import (
	"time"

	"example.com/dendro/internal/hooks"
)

const (
	// firstCopy is the tracepoint program that the other copies stand in for.
	firstCopy = "after_exec"
	// A task may be preempted between a skipped copy and the next. It gets
	// rescueLooks times rescuePause to arrive.
	rescueLooks = 200
	rescuePause = 5 * time.Millisecond
)

// skips counts the events that were lost because the kernel skipped a program
// that was already running on that processor.
type skips struct{ known uint64 }

func (s *skips) count(g *hooks.Generation) (total uint64, err error) {
	c := g.Collection
	if c.Programs[firstCopy] != nil {
		return s.settle(func() (int64, error) { return unrescued(g) }, func() { time.Sleep(rescuePause) })
	}
	for _, program := range c.Programs {
		stats, err := program.Stats()
		if err != nil {
			return 0, err
		}
		total += stats.RecursionMisses
	}
	return total, nil
}

// unrescued reads the rescues first, so its count is never too low.
func unrescued(g *hooks.Generation) (int64, error) {
	rescued, err := g.Counter("rescued")
	if err != nil {
		return 0, err
	}
	stats, err := g.Collection.Programs[firstCopy].Stats()
	if err != nil {
		return 0, err
	}
	return int64(stats.RecursionMisses) - int64(rescued), nil
}

// settle takes a rise of the count for a loss only if it lasts.
func (s *skips) settle(look func() (int64, error), pause func()) (uint64, error) {
	least, err := look()
	for i := 0; err == nil && least > int64(s.known) && i < rescueLooks; i++ {
		pause()
		var now int64
		now, err = look()
		least = min(least, now)
	}
	if err != nil {
		return 0, err
	}
	s.known = uint64(max(least, int64(s.known)))
	return s.known, nil
}
