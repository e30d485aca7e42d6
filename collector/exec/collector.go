//go:build linux

// Package exec measures the files whose code runs: programs, scripts and
// executable mappings, wherever they live. It only observes.
//
// [Start] begins to watch, [Collector.Sync] waits for all that has run so far, and
// [Collector.Close] ends it.
package exec

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"os"
	"runtime/debug"
	"sync"
	"time"

	"github.com/cilium/ebpf/ringbuf"

	"example.com/dendro/bpf"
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

// syncPatience bounds how long Sync waits for files to be hashed.
const syncPatience = 10 * time.Second

// Options configures a Collector. The zero value is Off.
type Options struct {
	Mode string
	// Buffer is rounded up to a power of two, and at least a page.
	Buffer int
	// Scripts also measures the file that an interpreter is started on. It needs LSM.
	Scripts bool
	// WithContext, if set, is called in place of emit where it is known who ran the file.
	WithContext func(sml.Measurement, sml.Context)
}

// Collector turns the kernel's events into measurements.
type Collector struct {
	mode, reason string
	emit         func(sml.Measurement)
	withContext  func(sml.Measurement, sml.Context)
	programs     *bpf.Programs // nil when off
	hasher       *hasher
	lost         uint64
	// syncs carries a channel to close once the ring is read to its end.
	syncs   chan chan struct{}
	stopped chan struct{}
	close   func() error
}

// Start attaches to the kernel and measures what is running already. From then
// on it calls emit, from several goroutines, with exec measurements and notices.
// Some are repeats.
func Start(options Options, emit func(sml.Measurement)) (*Collector, error) {
	c := &Collector{mode: Off, reason: "switched off in the configuration", emit: emit, withContext: options.WithContext, close: func() error { return nil }}
	if options.Mode == Off || options.Mode == "" {
		return c, nil
	}
	ring := uint32(1) << bits.Len32(uint32(max(cmp.Or(options.Buffer, DefaultBuffer), os.Getpagesize())-1))
	early, err := c.choose(options.Mode, ring, options.Scripts)
	if err != nil {
		return nil, err
	}
	switch c.mode {
	case Off:
		c.notice(sml.NoticeWeak, "executions are not measured: "+c.reason)
		return c, nil
	case Tracepoint:
		c.notice(sml.NoticeWeak, "programs are hashed after they start, and libraries not at all: "+c.reason)
	}
	c.hasher, c.syncs, c.stopped = newHasher(), make(chan chan struct{}, 1024), make(chan struct{})
	c.close = sync.OnceValue(c.stop)
	go c.read(early)
	c.measureRunning("/proc")
	debug.FreeOSMemory() // Loading reads the kernel's type information.
	return c, nil
}

// Mode returns the mode in use, never Auto, and the reason for it.
func (c *Collector) Mode() (mode, reason string) { return c.mode, c.reason }

func (c *Collector) notice(code sml.NoticeCode, text string) {
	c.emit(sml.Notice{Code: code, Text: sml.Text(text)}.Measurement())
}

// read is the only reader of the ring.
func (c *Collector) read(early []bpf.Event) {
	defer close(c.stopped)
	for _, e := range early {
		c.handle(e)
	}
	var record ringbuf.Record
	var waiting []chan struct{}
	for {
		err := c.programs.Events.ReadInto(&record)
		if errors.Is(err, ringbuf.ErrFlushed) {
			// Those who waited before this flush began have had their events.
			c.countLost()
			c.hasher.after(waiting)
			if waiting = c.takeSyncs(); len(waiting) > 0 {
				_ = c.programs.Events.Flush() // It fails once closed, and so does the next read.
			}
			continue
		} else if errors.Is(err, ringbuf.ErrClosed) {
			return
		}
		var e bpf.Event
		if err == nil {
			e, err = bpf.ParseEvent(record.RawSample)
		}
		if err != nil {
			c.notice(sml.NoticeLost, "exec events cannot be read any more: "+err.Error())
			return
		}
		if c.handle(e); record.Remaining == 0 {
			c.countLost()
		}
	}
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
	if lost, err := c.programs.Lost(); err != nil {
		c.notice(sml.NoticeLost, "lost exec events cannot be counted: "+err.Error())
	} else if lost > c.lost {
		c.notice(sml.NoticeLost, fmt.Sprintf("%d exec events were lost (%d since the agent started); a larger exec_buffer may help", lost-c.lost, lost))
		c.lost = lost
	}
}

// Sync returns when all that ran before the call has been emitted. It gives up
// when ctx ends or a file takes too long to hash.
func (c *Collector) Sync(ctx context.Context) {
	if c.programs == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, syncPatience)
	defer cancel()
	done := make(chan struct{})
	select {
	case c.syncs <- done:
	case <-c.stopped:
	case <-ctx.Done():
	}
	_ = c.programs.Events.Flush() // Once closed, there is nothing to wait for.
	select {
	case <-done:
	case <-c.stopped:
	case <-ctx.Done():
	}
}

// Close emits what is left and detaches. It may be called twice.
func (c *Collector) Close() error { return c.close() }

func (c *Collector) stop() error {
	err := c.programs.Detach()
	c.Sync(context.Background())
	err = errors.Join(err, c.programs.Events.Close())
	<-c.stopped
	c.hasher.wait()
	return errors.Join(err, c.programs.Close())
}
