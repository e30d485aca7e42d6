//go:build linux

package exec

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"os"
	osexec "os/exec"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"example.com/dendro/bpf"
	"example.com/dendro/internal/hooks"
)

// choose returns attached programs of a mode that is seen to work, or nil.
func (c *Collector) choose(options Options) (g *hooks.Generation, err error) {
	mode := options.Mode
	ring := uint32(1) << bits.Len32(uint32(max(cmp.Or(options.Buffer, DefaultBuffer), os.Getpagesize())-1))
	lsm, tracepoint := bpf.Objects()
	if mode != Auto && mode != LSM && mode != Tracepoint {
		return nil, fmt.Errorf("there is no exec mode %q", mode)
	}
	c.reason = "the configuration asks for the tracepoint"
	if mode != Tracepoint {
		object := hooks.Object{Mode: LSM, Bytes: lsm, Options: hooks.Options{Ring: ring, Scripts: options.Scripts}}
		if g, err = c.try(object, probeLSM); err == nil {
			c.mode, c.reason = LSM, "BPF LSM reported a test mapping"
			return g, nil
		}
		if c.reason = "BPF LSM does not work: " + explainLSM(err); mode == LSM {
			return nil, errors.New(c.reason)
		}
	}
	if g, err = c.try(hooks.Object{Mode: Tracepoint, Bytes: tracepoint, Options: hooks.Options{Ring: ring}}, probeTracepoint); err == nil {
		c.mode = Tracepoint
		return g, nil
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

// try adopts the pinned generation of an object, which has passed its probe, or
// attaches one. A probe causes an event, and looks for it with peek.
func (c *Collector) try(object hooks.Object, probe func(*hooks.Ring) error) (*hooks.Generation, error) {
	if g := c.pins.Adopt(object); g != nil {
		return g, nil
	}
	g, err := hooks.New(object)
	if err != nil {
		return nil, err
	}
	if err := probe(g.Ring); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

// peek returns the events so far, and leaves them in the ring. The programs run
// within the system call, so only another process's event can be incomplete.
func peek(ring *hooks.Ring) (events []bpf.Event, err error) {
	for at, end := ring.Start(), ring.End(); at != end; {
		var record []byte
		if record, at = ring.Read(at); record == nil {
			runtime.Gosched()
			continue
		}
		e, err := bpf.ParseEvent(record)
		if err != nil {
			return nil, err
		}
		events = append(events, e)
	}
	return events, nil
}

// probeLSM maps this very program, which is measured anyway. IMA would record a
// file that was made for the purpose, and a validator would have to excuse it.
func probeLSM(ring *hooks.Ring) error {
	size, err := mapSelf()
	if err != nil {
		// Not wrapped: explain would take EPERM for a want of capabilities.
		return fmt.Errorf("cannot map the agent's own program: %s", err.Error())
	}
	events, err := peek(ring)
	if err != nil {
		return err
	}
	// Another file of this size proves as much, and no event is dropped.
	i := slices.IndexFunc(events, func(e bpf.Event) bool { return e.Size == size })
	if i < 0 {
		return errSilent
	} else if events[i].Algorithm == "" {
		return errors.New("the kernel cannot hash files for it; it needs CONFIG_IMA")
	}
	return nil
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
func probeTracepoint(ring *hooks.Ring) error {
	if err := osexec.Command("/bin/true").Run(); err != nil {
		return fmt.Errorf("cannot run a test program: %s", err.Error())
	}
	events, err := peek(ring)
	if err == nil && len(events) == 0 {
		err = errors.New("its program attaches, but no event arrives")
	}
	return err
}
