//go:build linux

package hooks

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// stateMap is the name of the map that holds the State.
const stateMap = "daemon_state"

// State is what one daemon leaves to the next. Other versions read it, so fields
// keep their places, and more can only be taken from the spare room.
type State struct {
	// Since is when, by [Now], the unbroken watch began. A generation inherits it.
	Since time.Duration
	// Retired is when the programs were detached, or zero.
	Retired time.Duration
	// Reported counts the lost events that the log has a notice of.
	Reported uint64
	// Unlogged counts the events that were released while their files were being hashed.
	Unlogged uint64
	// Links is how many links a whole generation has.
	Links uint32
	// Claimed says that a daemon has begun to take the events into a log.
	Claimed bool
	_       [91]byte
}

// Now reads the boot clock, which nobody can set.
func Now() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // Every kernel has this clock.
	return time.Duration(now.Nano())
}

// Object is a compiled object, and the way to load it.
type Object struct {
	// Mode is the collector's name for the object.
	Mode  string
	Bytes []byte
	Options
}

// name differs between any two generations that do not behave alike.
func (o Object) name() string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%x %+v", sha256.Sum256(o.Bytes), o.Options))
	return fmt.Sprintf("%s-%x", o.Mode, sum[:8])
}

// place is where a global variable lies.
type place struct {
	section string
	offset  int
}

// Generation is one loaded object: its maps, its programs and their links.
type Generation struct {
	// Collection has no Variables if it came from pins. Use Counter.
	Collection *ebpf.Collection
	Ring       *Ring
	name       string
	// dir is empty unless the generation is pinned.
	dir      string
	links    []link.Link
	counters map[string]place

	mu    sync.Mutex
	state State
}

// New loads and attaches an object. Unless [Pins.Switch] pins it, it ends with Close.
func New(o Object) (*Generation, error) {
	if len(o.Bytes) == 0 {
		return nil, errors.New("the eBPF programs are built for amd64 and arm64 only")
	}
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(o.Bytes))
	if err != nil {
		return nil, err
	}
	spec.Maps[stateMap] = &ebpf.MapSpec{Name: stateMap, Type: ebpf.Array, KeySize: 4, ValueSize: uint32(binary.Size(State{})), MaxEntries: 1}
	g := &Generation{name: o.name(), counters: map[string]place{}}
	for name, v := range spec.Variables {
		if v.SectionName == ".bss" && v.Size() == 8 && !strings.Contains(name, ".") {
			g.counters[name] = place{v.SectionName, int(v.Offset)}
		}
	}
	if g.Collection, err = load(spec, o.Options); err != nil {
		return nil, err
	}
	if g.links, err = attach(spec, g.Collection); err == nil {
		err = g.Update(func(s *State) { s.Since, s.Links = Now(), uint32(len(g.links)) })
	}
	if err == nil {
		g.Ring, err = openRing(g.Collection.Maps[eventsMap])
	}
	if err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

// Mode is that of the generation's Object.
func (g *Generation) Mode() string {
	mode, _, _ := strings.Cut(g.name, "-")
	return mode
}

// Pinned reports whether the generation outlives this process.
func (g *Generation) Pinned() bool { return g.dir != "" }

// State returns the state.
func (g *Generation) State() State {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.state
}

// Update changes the state.
func (g *Generation) Update(change func(*State)) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	next := g.state
	if change(&next); next == g.state {
		return nil
	}
	if err := g.Collection.Maps[stateMap].Put(uint32(0), next); err != nil {
		return err
	}
	g.state = next
	return nil
}

// Counter reads a global variable of 64 bits that began at zero.
func (g *Generation) Counter(name string) (uint64, error) {
	p := g.counters[name]
	m := g.Collection.Maps[p.section]
	if m == nil || p.offset < 0 || p.offset+8 > int(m.ValueSize()) {
		return 0, fmt.Errorf("the programs have no counter %q", name)
	}
	section, err := m.LookupBytes(uint32(0))
	if err != nil {
		return 0, err
	}
	return binary.NativeEndian.Uint64(section[p.offset:]), nil
}

// Forget empties the maps named seen*, so that each file is reported again.
func (g *Generation) Forget() error {
	for name, m := range g.Collection.Maps {
		if !strings.HasPrefix(name, "seen") {
			continue
		}
		// The walk starts over if its key is evicted, and the programs keep adding keys.
		key, err := m.NextKeyBytes(nil)
		for i := uint32(0); key != nil && err == nil && i < 4*m.MaxEntries(); i++ {
			var next []byte
			if next, err = m.NextKeyBytes(key); err == nil {
				if err = m.Delete(key); errors.Is(err, ebpf.ErrKeyNotExist) {
					err = nil
				}
			}
			key = next
		}
		if err != nil {
			return fmt.Errorf("empty the map %s: %w", name, err)
		}
	}
	return nil
}

// Detach lets go of the links. That stops new events, unless the links are pinned.
func (g *Generation) Detach() (err error) {
	for _, l := range g.links {
		err = errors.Join(err, l.Close())
	}
	g.links = nil
	return err
}

// Close lets go of everything. What is pinned stays.
func (g *Generation) Close() error {
	err := g.Detach()
	if g.Ring != nil {
		err = errors.Join(err, g.Ring.close())
		g.Ring = nil
	}
	g.Collection.Close()
	return err
}
