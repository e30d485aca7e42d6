package agent

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/collector/exec"
	"example.com/dendro/internal/hooks"
	"example.com/dendro/sml"
)

// pollInterval is how often the IMA log is looked at; it cannot be waited on.
const pollInterval = 50 * time.Millisecond

// execWatch records until when exec events were watched, for the next daemon to
// read. The lock file is empty until they first are, and then its time says so.
// It holds the start of that watch, in nanoseconds since the boot.
type execWatch struct {
	lock   *os.File
	active bool
	marked time.Time
	// anchors are those of earlier daemons, whose mappings may still be among the events.
	anchors []sml.Hash
}

func (w *execWatch) last() (time.Time, bool) {
	info, err := w.lock.Stat()
	if err != nil || info.Size() == 0 {
		return time.Time{}, false
	}
	return info.ModTime(), true
}

// began returns the start of the watch that the log is from, or zero.
func (w *execWatch) began() time.Duration {
	var start [8]byte
	if _, err := w.lock.ReadAt(start[:], 0); err != nil {
		return 0
	}
	return time.Duration(binary.BigEndian.Uint64(start[:]))
}

// begin records the start of the watch. If that fails, the next daemon reports a gap.
func (w *execWatch) begin(since time.Duration) {
	if w.active {
		_, _ = w.lock.WriteAt(binary.BigEndian.AppendUint64(nil, uint64(since)), 0)
	}
	w.mark()
}

// mark needs no room in the file system. If it fails, the next daemon only
// reports a longer gap.
func (w *execWatch) mark() {
	if w.active {
		w.marked = time.Now()
		_ = w.lock.Truncate(8)
		_ = os.Chtimes(w.lock.Name(), w.marked, w.marked)
	}
}

// startExec starts the exec collector, and notes any time that was not watched.
func (a *Agent) startExec() (err error) {
	since, watched := a.watch.last()
	options := exec.Options{
		Mode: a.config.Exec, Buffer: a.config.ExecBuffer, Scripts: a.config.Scripts, PinDir: a.config.PinDir, Since: a.watch.began(),
		Callbacks: &exec.Callbacks{WithContext: a.addWithContext, Flush: a.store.sync},
	}
	if a.exec, err = exec.Start(options, a.addExec); err != nil {
		return err
	}
	a.closers = append(a.closers, a.exec.Close)
	mode, _ := a.exec.Mode()
	a.watch.active = mode != exec.Off
	if watched && (!a.watch.active || a.exec.Since() != options.Since) {
		const layout = "2006-01-02T15:04:05.000Z"
		text := "exec events are not watched since " + since.UTC().Format(layout)
		if now := time.Now(); a.watch.active {
			text = fmt.Sprintf("exec events were not watched for up to %v, from %s", now.Sub(since).Round(time.Millisecond), since.UTC().Format(layout))
		}
		a.store.notice(sml.Notice{Code: sml.NoticeUnwatched, Text: sml.Text(text)})
	}
	if err := a.store.sync(); err != nil {
		return err
	}
	a.watch.begin(a.exec.Since())
	return nil
}

// watchingSince returns the start of the unbroken watch, by the wall clock as it is set now.
func (a *Agent) watchingSince() time.Time {
	if a.exec.Since() == 0 {
		return time.Time{}
	}
	return time.Now().Add(a.exec.Since() - hooks.Now()).UTC().Truncate(time.Second)
}

func (a *Agent) stopExec() error {
	a.watch.mark()
	return a.exec.Close()
}

func (a *Agent) addExec(m sml.Measurement) { a.addSeen(m, nil) }

func (a *Agent) addWithContext(m sml.Measurement, who sml.Context) { a.addSeen(m, &who) }

// addSeen leaves out the agent's own mapping of its anchor file.
func (a *Agent) addSeen(m sml.Measurement, who *sml.Context) {
	item, _ := m.Item() // The collector encoded it.
	anchors := a.watch.anchors
	if v := a.view.Load(); v != nil {
		anchors = v.forest.Anchors
	}
	if !slices.ContainsFunc(anchors, item.IsAnchor) {
		a.store.addWith(m, who)
	}
}

// measure is the measuring loop.
func (a *Agent) measure(ctx context.Context) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for slept := timeAsleep(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		a.follower.drain()
		// Sleep clears the registers. Without this check an idle machine would not
		// be sealed again until its next checkpoint.
		if now := timeAsleep(); now-slept > 100*time.Millisecond {
			slept = now
			go a.keeper.recheck(ctx)
		}
		if a.watch.active && time.Since(a.watch.marked) > time.Second && a.store.sync() == nil {
			a.watch.mark()
		}
		if a.config.Beat != nil {
			a.config.Beat()
		}
	}
}

// timeAsleep returns at most how long the machine has been suspended since it
// booted. A delay between the two readings makes it less, never more.
func timeAsleep() time.Duration {
	var boot, awake unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot) // Every kernel has both clocks.
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &awake)
	return time.Duration(boot.Nano() - awake.Nano())
}
