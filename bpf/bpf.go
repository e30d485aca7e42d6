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

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"

	"example.com/dendro/internal/hooks"
)

// Programs is a set of attached programs.
type Programs struct {
	// Events yields what ParseEvent reads.
	Events     *ringbuf.Reader
	generation *hooks.Generation
	collection *ebpf.Collection
	skips      skips
}

// AttachLSM attaches the programs that hash in the kernel. Where BPF LSM is not
// switched on, it may succeed and report nothing. ring is the size of the
// event buffer: a power of two, and at least a page.
func AttachLSM(ring uint32) (*Programs, error) {
	return attach(_LsmBytes, ring)
}

// AttachTracepoint attaches the program that only names what has started.
func AttachTracepoint(ring uint32) (*Programs, error) {
	return attach(_TracepointBytes, ring)
}

func attach(object []byte, ring uint32) (*Programs, error) {
	g, err := hooks.New(hooks.Object{Bytes: object, Options: hooks.Options{Ring: ring}})
	if err != nil {
		return nil, err
	}
	p := Wrap(g)
	if p.Events, err = ringbuf.NewReader(p.collection.Maps["events"]); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// Objects returns the compiled objects, which are empty for other processors
// than amd64 and arm64.
//
// Deprecated: Only dendro itself needs this.
func Objects() (lsm, tracepoint []byte) { return _LsmBytes, _TracepointBytes }

// Wrap returns the programs of a generation, without Events.
//
// Deprecated: Only dendro itself needs this.
func Wrap(g *hooks.Generation) *Programs { return &Programs{generation: g, collection: g.Collection} }

// Lost counts the events that the ring had no room for, and the times that the
// kernel skipped a program because it was already running on that processor.
func (p *Programs) Lost() (uint64, error) {
	lost, err := p.generation.Counter("lost")
	if err != nil {
		return 0, err
	}
	skipped, err := p.skips.count(p.generation)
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
func (p *Programs) Detach() error { return p.generation.Detach() }

// Close detaches and unloads the programs.
func (p *Programs) Close() error {
	err := p.Detach()
	if p.Events != nil {
		err = errors.Join(err, p.Events.Close())
	}
	return errors.Join(err, p.generation.Close())
}
