//go:build linux

package hooks

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// A generation's folder holds link-N, map-NAME and program-NAME, and for each
// counter a symbolic link counter-NAME to "SECTION OFFSET". The folder is renamed
// from one stage to the next, so that a kill at any point leaves it in one of them:
//
//	partial            being made or removed; worth nothing
//	MODE-HASH          whole and attached
//	MODE-HASH-TIME     retired: its ring may still hold events
const partial = "partial"

// Pins is a locked folder on a BPF file system. A nil *Pins keeps nothing.
type Pins struct{ lock *os.File }

// ErrInUse says that another process has the pins.
var ErrInUse = errors.New("another dendrod is using them")

// OpenPins locks a folder. It returns nil if there is no such folder.
func OpenPins(dir string) (*Pins, error) {
	lock, err := os.Open(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var fs unix.Statfs_t
	if err = unix.Fstatfs(int(lock.Fd()), &fs); err == nil && uint32(fs.Type) != unix.BPF_FS_MAGIC {
		err = errors.New("the folder is not on a BPF file system")
	} else if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = ErrInUse
	}
	p := &Pins{lock}
	if err == nil {
		err = os.RemoveAll(p.path(partial))
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot use the pins in %s: %w", dir, err), lock.Close())
	}
	return p, nil
}

func (p *Pins) path(name string) string { return filepath.Join(p.lock.Name(), name) }

// Close unlocks the folder.
func (p *Pins) Close() error {
	if p == nil {
		return nil
	}
	return p.lock.Close()
}

// Adopt returns the pinned generation of an object, or nil if none is whole.
func (p *Pins) Adopt(o Object) *Generation {
	if p == nil {
		return nil
	}
	g, err := open(p.path(o.name()))
	if err != nil {
		return nil
	} else if !g.whole() {
		_ = g.Close() // Switch retires it.
		return nil
	}
	return g
}

// whole reports whether every program has been attached since the watch began.
func (g *Generation) whole() bool {
	return g.state.Retired == 0 && strings.Count(g.name, "-") == 1 && len(g.links) == int(g.state.Links)
}

// Switch makes current, which is attached or nil, the only attached generation.
// It returns the others, whose rings the caller should read before it calls Remove.
func (p *Pins) Switch(current *Generation) (older []*Generation, err error) {
	if p == nil {
		return nil, nil
	}
	if older, err = p.others(current); err == nil {
		err = p.takeOver(current, older)
	}
	if err != nil {
		for _, g := range older {
			err = errors.Join(err, g.Close())
		}
		return nil, fmt.Errorf("cannot use the pins in %s: %w", p.lock.Name(), err)
	}
	return older, nil
}

// others opens every generation but current, and removes those that have lost a map.
func (p *Pins) others(current *Generation) (others []*Generation, err error) {
	entries, err := os.ReadDir(p.lock.Name())
	for _, entry := range entries {
		dir := p.path(entry.Name())
		if current != nil && dir == current.dir {
			continue
		}
		g, openErr := open(dir)
		if openErr == nil {
			others = append(others, g)
		} else if errors.Is(openErr, errDamaged) {
			err = errors.Join(err, os.RemoveAll(dir))
		} else {
			err = errors.Join(err, openErr)
		}
	}
	return others, err
}

func (p *Pins) takeOver(current *Generation, older []*Generation) error {
	if current != nil && !current.Pinned() {
		for _, g := range older {
			var err error
			if before := g.State(); !g.whole() {
				err = p.retire(g) // It may have the name that current needs.
			} else if before.Since < current.State().Since {
				err = current.Update(func(s *State) { s.Since, s.Claimed = before.Since, before.Claimed })
			}
			if err != nil {
				return err
			}
		}
		if err := p.pin(current); err != nil {
			return err
		}
	}
	for _, g := range older {
		if err := p.retire(g); err != nil {
			return err
		}
	}
	return nil
}

// pinName replaces dots, which a BPF file system refuses.
func pinName(kind, name string) string { return kind + "-" + strings.ReplaceAll(name, ".", ":") }

func (p *Pins) pin(g *Generation) error {
	dir := p.path(partial)
	err := os.Mkdir(dir, 0o700)
	for name, m := range g.Collection.Maps {
		err = errors.Join(err, m.Pin(filepath.Join(dir, pinName("map", name))))
	}
	for name, program := range g.Collection.Programs {
		err = errors.Join(err, program.Pin(filepath.Join(dir, pinName("program", name))))
	}
	for name, at := range g.counters {
		err = errors.Join(err, os.Symlink(fmt.Sprint(at.section, " ", at.offset), filepath.Join(dir, pinName("counter", name))))
	}
	for i, l := range g.links {
		err = errors.Join(err, l.Pin(filepath.Join(dir, pinName("link", strconv.Itoa(i)))))
	}
	if err == nil {
		err = os.Rename(dir, p.path(g.name))
	}
	if err != nil {
		return errors.Join(err, os.RemoveAll(dir))
	}
	g.dir = p.path(g.name)
	return nil
}

var errDamaged = errors.New("a map is missing")

func open(dir string) (*Generation, error) {
	g := &Generation{
		name: filepath.Base(dir), dir: dir, counters: map[string]place{},
		Collection: &ebpf.Collection{Maps: map[string]*ebpf.Map{}, Programs: map[string]*ebpf.Program{}},
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		err = errors.Join(err, g.openPin(entry.Name()))
	}
	maps := g.Collection.Maps
	if err == nil && (maps[stateMap] == nil || maps[eventsMap] == nil) {
		err = errDamaged
	}
	if err == nil {
		err = maps[stateMap].Lookup(uint32(0), &g.state)
	}
	if err == nil {
		g.Ring, err = openRing(maps[eventsMap])
	}
	if err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Generation) openPin(pin string) error {
	path := filepath.Join(g.dir, pin)
	switch kind, name, _ := strings.Cut(strings.ReplaceAll(pin, ":", "."), "-"); kind {
	case "map":
		m, err := ebpf.LoadPinnedMap(path, nil)
		if err != nil {
			return err
		}
		g.Collection.Maps[name] = m
	case "program":
		program, err := ebpf.LoadPinnedProgram(path, nil)
		if err != nil {
			return err
		}
		g.Collection.Programs[name] = program
	case "link":
		l, err := link.LoadPinnedLink(path, nil)
		if err != nil {
			return err
		}
		g.links = append(g.links, l)
	case "counter":
		var at place
		target, err := os.Readlink(path)
		if err == nil {
			_, err = fmt.Sscan(target, &at.section, &at.offset)
		}
		g.counters[name] = at
		return err
	}
	return nil
}

// retire detaches a generation, and keeps its ring.
func (p *Pins) retire(g *Generation) error {
	if g.State().Retired == 0 {
		if err := g.Update(func(s *State) { s.Retired = Now() }); err != nil {
			return err
		}
	}
	if strings.Count(g.name, "-") == 1 {
		name := fmt.Sprintf("%s-%d", g.name, g.State().Retired)
		if err := os.Rename(g.dir, p.path(name)); err != nil {
			return err
		}
		g.name, g.dir = name, p.path(name)
	}
	entries, err := os.ReadDir(g.dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "link-") {
			err = errors.Join(err, os.Remove(filepath.Join(g.dir, entry.Name())))
		}
	}
	return errors.Join(err, g.Detach())
}

// Remove removes the pins of a retired generation. The state goes first, since
// without it the rest counts as damaged.
func (g *Generation) Remove() error {
	if err := os.RemoveAll(filepath.Join(g.dir, pinName("map", stateMap))); err != nil {
		return err
	}
	return os.RemoveAll(g.dir)
}
