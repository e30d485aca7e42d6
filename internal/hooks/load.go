//go:build linux

// Package hooks attaches the eBPF programs, keeps them attached while no daemon
// runs, and reads their ring buffer so that a daemon's death loses no event.
package hooks

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// eventsMap is the name of the ring buffer.
const eventsMap = "events"

// Options say how an object is loaded.
type Options struct {
	// Ring is the size of the event buffer: a power of two, and at least a page.
	Ring uint32
	// Scripts loads the programs named script_*, and sets the constant "scripts".
	Scripts bool
}

// load loads an object. It leaves out a program whose hook the kernel lacks, and
// one named *_optional that the kernel refuses. It changes spec.
func load(spec *ebpf.CollectionSpec, o Options) (*ebpf.Collection, error) {
	// Only old kernels need this, and loading says so. The library's rlimit package would
	// probe the kernel at the start of every program, which takes milliseconds.
	_ = unix.Prlimit(0, unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}, nil)
	spec.Maps[eventsMap].MaxEntries = o.Ring
	if v := spec.Variables["scripts"]; v != nil && o.Scripts {
		if err := v.Set(uint8(1)); err != nil {
			return nil, err
		}
	}
	cache := btf.NewCache()
	kernel, err := cache.Kernel()
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(spec.Programs, func(name string, p *ebpf.ProgramSpec) bool {
		return strings.HasPrefix(name, "script_") && !o.Scripts || lacksHook(kernel, p)
	})
	if len(spec.Programs) == 0 {
		return nil, errors.New("the kernel has none of the hooks")
	}
	for {
		collection, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{Cache: cache})
		if err == nil {
			return collection, nil
		}
		before := len(spec.Programs)
		maps.DeleteFunc(spec.Programs, func(name string, _ *ebpf.ProgramSpec) bool {
			return strings.HasSuffix(name, "_optional") && strings.HasPrefix(err.Error(), "program "+name+":")
		})
		if len(spec.Programs) == before {
			return nil, err
		}
	}
}

func lacksHook(kernel *btf.Spec, p *ebpf.ProgramSpec) bool {
	name := p.AttachTo
	switch {
	case p.Type == ebpf.LSM:
		name = "bpf_lsm_" + name
	case p.Type == ebpf.RawTracepoint, p.AttachType == ebpf.AttachTraceRawTp:
		name = "btf_trace_" + name
	}
	_, err := kernel.AnyTypesByName(name)
	return errors.Is(err, btf.ErrNotFound)
}

// attachOrder puts the programs that send events last: writes must be watched
// before the first file is remembered.
func attachOrder(spec *ebpf.CollectionSpec) []string {
	var watching, measuring []string
	for _, name := range slices.Sorted(maps.Keys(spec.Programs)) {
		if slices.ContainsFunc(spec.Programs[name].Instructions, func(i asm.Instruction) bool { return i.Reference() == eventsMap }) {
			measuring = append(measuring, name)
		} else {
			watching = append(watching, name)
		}
	}
	return append(watching, measuring...)
}

// attach attaches every program that is loaded. After an error, the caller
// must still close the links.
func attach(spec *ebpf.CollectionSpec, collection *ebpf.Collection) (links []link.Link, err error) {
	for _, name := range attachOrder(spec) {
		var l link.Link
		switch p := collection.Programs[name]; p.Type() {
		case ebpf.LSM:
			l, err = link.AttachLSM(link.LSMOptions{Program: p})
		case ebpf.RawTracepoint:
			l, err = link.AttachRawTracepoint(link.RawTracepointOptions{Name: spec.Programs[name].AttachTo, Program: p})
		default:
			l, err = link.AttachTracing(link.TracingOptions{Program: p})
		}
		if err != nil {
			return links, fmt.Errorf("attach %s: %w", name, err)
		}
		links = append(links, l)
	}
	return links, nil
}
