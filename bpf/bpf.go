//go:build linux

// Package bpf loads the eBPF programs that watch code start, and decodes their
// events. The compiled objects are committed, so building needs no clang.
//
// A program that wants measurements should use the package collector/exec, which
// chooses a mode that works and hashes what the kernel could not. To read the raw
// events, call [AttachLSM] and pass each record to [ParseEvent].
package bpf

//go:generate go tool bpf2go -no-global-types -tags linux -target amd64,arm64 -cflags "-O2 -g -Wall -Werror -mcpu=v3" lsm lsm.c
//go:generate go tool bpf2go -no-global-types -tags linux -target amd64,arm64 -cflags "-O2 -g -Wall -Werror -mcpu=v3" tracepoint tracepoint.c

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/ringbuf"
	"github.com/cilium/ebpf/rlimit"
)

// Programs is a set of attached programs.
type Programs struct {
	// Events yields what ParseEvent reads.
	Events     *ringbuf.Reader
	collection *ebpf.Collection
	links      []link.Link
	skips      skips
}

// AttachLSM attaches the programs that hash in the kernel. Where BPF LSM is not
// switched on, it may succeed and report nothing. ring is the size of the
// event buffer: a power of two, and at least a page.
func AttachLSM(ring uint32) (*Programs, error) {
	// Writes must be watched before the first file is remembered.
	return attach(loadLsm, ring, []string{"on_open", "on_truncate", "on_resize", "on_exec", "on_mmap"}, func(p *ebpf.Program) (link.Link, error) {
		return link.AttachLSM(link.LSMOptions{Program: p})
	})
}

// AttachTracepoint attaches the program that only names what has started.
func AttachTracepoint(ring uint32) (*Programs, error) {
	copies := []string{firstCopy, "after_exec_1", "after_exec_2", "after_exec_3", "after_exec_4", "after_exec_5"}
	return attach(loadTracepoint, ring, copies, func(p *ebpf.Program) (link.Link, error) {
		return link.AttachRawTracepoint(link.RawTracepointOptions{Name: "sched_process_exec", Program: p})
	})
}

func attach(load func() (*ebpf.CollectionSpec, error), ring uint32, names []string, hook func(*ebpf.Program) (link.Link, error)) (*Programs, error) {
	spec, err := load()
	if err != nil {
		return nil, err
	}
	_ = rlimit.RemoveMemlock() // Only old kernels need it, and loading says so.
	spec.Maps["events"].MaxEntries = ring
	p := &Programs{}
	if p.collection, err = ebpf.NewCollection(spec); err != nil {
		return nil, err
	}
	if p.Events, err = ringbuf.NewReader(p.collection.Maps["events"]); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	for _, name := range names {
		l, err := hook(p.collection.Programs[name])
		if err != nil {
			return nil, errors.Join(fmt.Errorf("attach %s: %w", name, err), p.Close())
		}
		p.links = append(p.links, l)
	}
	return p, nil
}

// Lost counts the events that the ring had no room for, and the times that the
// kernel skipped a program because it was already running on that processor.
func (p *Programs) Lost() (uint64, error) {
	var lost uint64
	if err := p.collection.Variables["lost"].Get(&lost); err != nil {
		return 0, err
	}
	skipped, err := p.skips.count(p.collection)
	return lost + skipped, err
}

// Settle has the tracepoint program drop repeats of an event.
//
// Deprecated: Only dendro itself needs this.
func (p *Programs) Settle(e Event) error {
	if e.key == nil {
		return nil
	}
	return p.collection.Maps["seen"].Put(e.key, uint8(1))
}

// Detach stops new events. Those in the ring can still be read.
func (p *Programs) Detach() error {
	var err error
	for _, l := range p.links {
		err = errors.Join(err, l.Close())
	}
	p.links = nil
	return err
}

// Close detaches and unloads the programs.
func (p *Programs) Close() error {
	err := p.Detach()
	if p.Events != nil {
		err = errors.Join(err, p.Events.Close())
	}
	p.collection.Close()
	return err
}
