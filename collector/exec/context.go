//go:build linux

package exec

import (
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/bpf"
	"example.com/dendro/sml"
)

// report emits a measurement or notice with its context, which may be nil.
func (c *Collector) report(m sml.Measurement, who *sml.Context) {
	m = c.runtimes.rename(m)
	if who == nil || c.withContext == nil {
		c.emit(m)
		return
	}
	c.withContext(m, *who)
}

func unhashed(name sml.Text) sml.Measurement {
	return sml.Notice{Code: sml.NoticeUnhashed, Text: name}.Measurement()
}

// contextOf returns nil if the event has no context, or nobody wants it.
func (c *Collector) contextOf(e bpf.Event) *sml.Context {
	if c.withContext == nil || e.Context.SinceBoot == 0 {
		return nil
	}
	who := &sml.Context{
		Time: wallTime(e.Context.SinceBoot), UID: e.Context.UID, PID: uint32(e.PID),
		Parent: sml.Text(e.Context.ParentName), ParentPID: uint32(e.Context.ParentPID),
	}
	locate(who, c.programs.Cgroup(e.Context.Cgroup))
	return who
}

// wallTime converts a reading of the boot clock, by the wall clock as it is set now.
func wallTime(sinceBoot time.Duration) time.Time {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // Every kernel has this clock.
	return time.Now().Add(sinceBoot - time.Duration(now.Nano())).UTC().Truncate(time.Millisecond)
}
