// Package rules holds what each group of hosts is judged by. It reads the rules
// again when their files change, and updates their catalogs.
package rules

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/validator"
)

// Default is the group that the flags describe. The empty name stands for it too.
const Default = "default"

// ErrNoGroup is the error for a name that no group has.
var ErrNoGroup = errors.New("there is no such group")

// Set is all groups. It is safe for concurrent use, but its fields may be changed
// only before that.
type Set struct {
	Log *slog.Logger
	// Poll is how often Watch looks at the files.
	Poll time.Duration
	// CatalogWait is the longest that UpdateCatalog holds up a fault.
	CatalogWait time.Duration
	// Client fetches for the catalogs.
	Client *fetch.Client

	groups atomic.Pointer[map[string]*Group]
	loader loader

	// life ends with Watch, and the catalogs' updates with it.
	life     context.Context
	end      context.CancelFunc
	updaters sync.Map // of *updater, by the catalog's path
}

// Load reads the default group, and the others from a file if one is named.
func Load(defaults ruleflags.Flags, groupsFile string) (*Set, error) {
	s := &Set{Log: slog.Default(), Poll: 500 * time.Millisecond, CatalogWait: 30 * time.Second, Client: newClient()}
	s.loader = loader{set: s, defaults: defaults, groupsFile: groupsFile}
	s.groups.Store(&map[string]*Group{})
	if _, broken := s.loader.load(); len(broken) > 0 {
		return nil, errors.Join(broken...)
	}
	s.life, s.end = context.WithCancel(context.Background())
	return s, nil
}

// Names returns the names of the groups, in order.
func (s *Set) Names() []string { return slices.Sorted(maps.Keys(*s.groups.Load())) }

// Group returns a group's present rules, or ErrNoGroup.
func (s *Set) Group(name string) (*Group, error) {
	if name == "" {
		name = Default
	}
	if g := (*s.groups.Load())[name]; g != nil {
		return g, nil
	}
	return nil, fmt.Errorf("%w: %.80q", ErrNoGroup, name)
}

// Use is Group. A group holds nothing open, so done does nothing.
func (s *Set) Use(name string) (g *Group, done func(), err error) {
	g, err = s.Group(name)
	return g, func() {}, err
}

// Group is one version of a group's rules. It has its own copy of every file but
// the catalog, so it stays valid whatever becomes of them.
type Group struct {
	// Description is for ParseDescription. It is the same for the same rules.
	Description []byte

	set     *Set
	options validator.Options
	catalog string

	mu     sync.Mutex
	unkept [][]byte
}

// Options returns what a host is judged against, except for the approvals.
func (g *Group) Options(key crypto.PublicKey, state *validator.State) validator.Options {
	o := g.options
	o.Key, o.State = key, state
	return o
}

// Keep hands each file that Description names to put, which is the store's PutBlob.
// Call it before each use of Description. Once it has succeeded, it does nothing.
func (g *Group) Keep(ctx context.Context, put func(context.Context, []byte) (string, error)) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	for len(g.unkept) > 0 {
		if _, err := put(ctx, g.unkept[0]); err != nil {
			return err
		}
		g.unkept[0], g.unkept = nil, g.unkept[1:]
	}
	return nil
}
