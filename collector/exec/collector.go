//go:build linux

// Package exec measures the files whose code runs: programs, scripts and
// executable mappings, wherever they live. It only observes.
//
// [Start] begins to watch, [Collector.Sync] waits for all that has run so far, and
// [Collector.Close] ends it.
package exec

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"example.com/dendro/bpf"
	"example.com/dendro/internal/hooks"
	"example.com/dendro/sml"
)

// The modes.
const (
	// Auto is the first of LSM, Tracepoint and Off that works.
	Auto = "auto"
	// LSM hashes in the kernel, before the code runs.
	LSM = "lsm"
	// Tracepoint hashes here, after a program has started. It sees no libraries.
	Tracepoint = "tracepoint"
	Off        = "off"
)

// DefaultBuffer holds about 7,000 events.
const DefaultBuffer = 1 << 20

// Options configures a Collector. The zero value is Off.
type Options struct {
	Mode string
	// Buffer is rounded up to a power of two, and at least a page.
	Buffer int
	// Scripts also measures the file that an interpreter is started on. It needs LSM.
	Scripts bool
	// PinDir, if that folder exists on a BPF file system, keeps the programs
	// attached after Close, and their events for the next Collector.
	PinDir string
	// Since is what [Collector.Since] said when the caller's log was last written to.
	Since time.Duration
	// Callbacks may be nil. It is a pointer so that Options can be compared.
	Callbacks *Callbacks
}

// Callbacks are what a Collector calls beside emit. Each may be nil.
type Callbacks struct {
	// WithContext is called in place of emit where it is known who ran the file.
	WithContext func(sml.Measurement, sml.Context)
	// Flush makes all that was emitted outlast this process. The kernel keeps each event until then.
	Flush func() error
}

// Collector turns the kernel's events into measurements.
type Collector struct {
	mode, reason string
	emit         func(sml.Measurement)
	withContext  func(sml.Measurement, sml.Context)
	programs     *bpf.Programs // nil when off
	hasher       *hasher
	runtimes     runtimes
	lost         uint64
	flush        func() error
	pins         *hooks.Pins
	generation   *hooks.Generation
	ledger       *ledger
	witness      *witness
	since        time.Duration
	// older read the rings of the generations that this one has replaced.
	older []*Collector
	// syncs carries a channel to close once the ring is read to its end.
	syncs   chan chan struct{}
	quit    chan struct{}
	reading sync.WaitGroup
	close   func() error
}

// Start attaches to the kernel and measures what is running already, unless the
// watch of options.Since goes on. From then on it calls emit, from several
// goroutines, with exec measurements and notices. Some are repeats.
func Start(options Options, emit func(sml.Measurement)) (*Collector, error) {
	c := &Collector{mode: Off, reason: "switched off in the configuration", emit: emit}
	if call := options.Callbacks; call != nil {
		c.withContext, c.flush = call.WithContext, call.Flush
	}
	c.close, c.witness = sync.OnceValue(c.stop), newWitness()
	defer c.witness.dismiss()
	var err error
	if c.pins, err = hooks.OpenPins(options.PinDir); err != nil {
		return nil, err
	}
	current, older, err := c.attach(options)
	if err != nil {
		return nil, errors.Join(err, c.pins.Close())
	}
	if current == nil {
		if options.Mode == Auto {
			c.notice(sml.NoticeWeak, "executions are not measured: "+c.reason)
		}
		for _, g := range older {
			c.drain(g, 0)
		}
		return c, nil
	}
	if c.mode == Tracepoint {
		c.notice(sml.NoticeWeak, "programs are hashed after they start, and libraries not at all: "+c.reason)
	}
	for _, g := range older {
		c.drain(g, lingering)
	}
	if err := claim(current, options.Since); err != nil {
		return nil, errors.Join(err, current.Close(), c.Close())
	}
	c.since = current.State().Since
	c.begin(current)
	if c.since != options.Since || slices.ContainsFunc(older, func(g *hooks.Generation) bool { return g.Mode() != c.mode }) {
		c.measureRunning("/proc")
	}
	return c, nil
}

// Since returns when the unbroken watch began, counted from the boot and with the
// time asleep. It is zero when off. If it equals Options.Since, nothing was missed.
func (c *Collector) Since() time.Duration { return c.since }

// Mode returns the mode in use, never Auto, and the reason for it.
func (c *Collector) Mode() (mode, reason string) { return c.mode, c.reason }

func (c *Collector) notice(code sml.NoticeCode, text string) {
	c.emit(sml.Notice{Code: code, Text: sml.Text(text)}.Measurement())
}

// Sync returns when all that ran before the call has been emitted. It gives up
// when ctx ends or a file takes too long to hash.
func (c *Collector) Sync(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, syncPatience)
	defer cancel()
	for _, older := range c.older {
		older.catchUp(ctx)
	}
	if c.programs != nil {
		c.catchUp(ctx)
	}
}

// Close emits what is left, and detaches what is not pinned. It may be called twice.
func (c *Collector) Close() error { return c.close() }

func (c *Collector) stop() (err error) {
	for _, older := range c.older {
		err = errors.Join(err, older.close())
	}
	if c.programs != nil {
		err = errors.Join(err, c.end(false))
	}
	return errors.Join(err, c.pins.Close())
}
