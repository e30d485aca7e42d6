//go:build linux

package exec

import (
	"errors"
	"fmt"
	"os"
	osexec "os/exec"
	"slices"
	"strings"

	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"

	"example.com/dendro/bpf"
)

// choose attaches the programs of a mode that is seen to work. It returns the
// events that arrived while it looked.
func (c *Collector) choose(mode string, ring uint32, scripts bool) (early []bpf.Event, err error) {
	if mode != Auto && mode != LSM && mode != Tracepoint {
		return nil, fmt.Errorf("there is no exec mode %q", mode)
	}
	c.reason = "the configuration asks for the tracepoint"
	if mode != Tracepoint {
		attach := bpf.AttachLSM
		if scripts {
			attach = bpf.AttachScripts
		}
		if c.programs, early, err = try(attach, probeLSM, ring); err == nil {
			c.mode, c.reason = LSM, "BPF LSM reported a test mapping"
			return early, nil
		}
		if c.reason = "BPF LSM does not work: " + explainLSM(err); mode == LSM {
			return nil, errors.New(c.reason)
		}
	}
	if c.programs, early, err = try(bpf.AttachTracepoint, probeTracepoint, ring); err == nil {
		c.mode = Tracepoint
		return early, nil
	}
	failure := "the exec tracepoint does not work: " + explain(err)
	if mode == Tracepoint {
		return nil, errors.New(failure)
	}
	c.reason += "; " + failure
	return nil, nil
}

func explain(err error) string {
	if errors.Is(err, unix.EPERM) {
		return "loading eBPF programs needs CAP_BPF and CAP_PERFMON"
	}
	return err.Error()
}

// explainLSM names the likeliest cause. A kernel that has BPF LSM switched off
// may refuse the programs or their maps, or take and never run them.
func explainLSM(err error) string {
	active, readErr := os.ReadFile("/sys/kernel/security/lsm")
	if readErr == nil && !slices.Contains(strings.Split(strings.TrimSpace(string(active)), ","), "bpf") {
		return "add bpf to lsm= on the kernel's command line"
	}
	return explain(err)
}

var errSilent = errors.New("its programs attach, but no event arrives")

// A probe causes an event, and returns the events that are left to handle.
type probe func(drain func() ([]bpf.Event, error)) ([]bpf.Event, error)

func try(attach func(uint32) (*bpf.Programs, error), probe probe, ring uint32) (*bpf.Programs, []bpf.Event, error) {
	programs, err := attach(ring)
	if err != nil {
		return nil, nil, err
	}
	// The programs run within the system call, so there is nothing to wait for.
	early, err := probe(func() (events []bpf.Event, err error) {
		for err = programs.Events.Flush(); err == nil; {
			var record ringbuf.Record
			if record, err = programs.Events.Read(); err == nil {
				var e bpf.Event
				e, err = bpf.ParseEvent(record.RawSample)
				events = append(events, e)
			}
		}
		if errors.Is(err, ringbuf.ErrFlushed) {
			err = nil
		}
		return events, err
	})
	if err != nil {
		return nil, nil, errors.Join(err, programs.Close())
	}
	return programs, early, nil
}

// probeLSM maps this very program, which is measured anyway. IMA would record a
// file that was made for the purpose, and a validator would have to excuse it.
func probeLSM(drain func() ([]bpf.Event, error)) ([]bpf.Event, error) {
	size, err := mapSelf()
	if err != nil {
		// Not wrapped: explain would take EPERM for a want of capabilities.
		return nil, fmt.Errorf("cannot map the agent's own program: %s", err.Error())
	}
	events, err := drain()
	if err != nil {
		return nil, err
	}
	// Another file of this size proves as much, and no event is dropped.
	i := slices.IndexFunc(events, func(e bpf.Event) bool { return e.Size == size })
	if i < 0 {
		return nil, errSilent
	} else if events[i].Algorithm == "" {
		return nil, errors.New("the kernel cannot hash files for it; it needs CONFIG_IMA")
	}
	return events, nil
}

// mapSelf maps this program executable for a moment, and returns its size.
func mapSelf() (int64, error) {
	self, err := os.Open("/proc/self/exe")
	if err != nil {
		return 0, err
	}
	defer self.Close()
	info, err := self.Stat()
	if err != nil {
		return 0, err
	}
	mapping, err := unix.Mmap(int(self.Fd()), 0, 1, unix.PROT_READ|unix.PROT_EXEC, unix.MAP_PRIVATE)
	if err != nil {
		return 0, err
	}
	return info.Size(), unix.Munmap(mapping)
}

// probeTracepoint runs true(1), which is measured like any program.
func probeTracepoint(drain func() ([]bpf.Event, error)) ([]bpf.Event, error) {
	if err := osexec.Command("/bin/true").Run(); err != nil {
		return nil, fmt.Errorf("cannot run a test program: %s", err.Error())
	}
	events, err := drain()
	if err == nil && len(events) == 0 {
		err = errors.New("its program attaches, but no event arrives")
	}
	return events, err
}
