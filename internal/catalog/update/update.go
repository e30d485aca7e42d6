package update

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/internal/catalog/store"
)

// maxFailures ends an update whose repositories have evidently gone.
const maxFailures = 10

// updater is one call of Update.
type updater struct {
	*job
	sources map[int64]*source
	// tried has each file that was fetched, or that failed.
	tried fileSet
	// left is what each machine may still cause to be fetched.
	left     []int64
	failures []error
}

// Update refreshes the indexes. It then fetches the packages that the machines' unknown files lead to,
// the later versions of what the catalog holds, and all of the sources that are wanted whole.
//
// An index that is refused leaves the catalog as it was, and the result nil. After that, each
// package is kept as soon as it has been checked, and a result comes with any error.
func Update(ctx context.Context, s *store.Store, machines []Machine, o Options) (*Result, error) {
	u := &updater{job: newJob(s, o), sources: map[int64]*source{}, tried: fileSet{}}
	u.left = slices.Repeat([]int64{u.MaxDownload}, len(machines))
	all, err := u.survey(machines)
	if err != nil {
		return nil, err
	}
	var files []string
	for i := range all {
		all[i].files = unique(all[i].files)
		files = append(files, all[i].files...)
	}
	files = unique(files)
	sources, unreachable, err := u.openStored(ctx, files)
	if err != nil {
		return nil, err
	} else if err := u.lookUp(ctx, sources, files, all); err != nil {
		return nil, err
	} else if err := u.save(sources); err != nil {
		return nil, err
	}
	for _, from := range sources {
		u.sources[from.ID] = from
	}
	err = u.fill(ctx, machines, all)
	err = cmp.Or(err, u.conclude(machines))
	return u.finish(), errors.Join(slices.Concat(unreachable, u.failures, []error{err})...)
}

// lookUp turns the files of the hints into packages. It reads each index once for all machines.
func (u *updater) lookUp(ctx context.Context, sources []*source, files []string, all []gaps) error {
	if len(files) == 0 || !slices.ContainsFunc(sources, func(s *source) bool { return !s.All }) {
		return nil
	}
	owners := make([]map[string][]string, len(sources))
	err := inParallel(ctx, len(sources), func(ctx context.Context, i int) (err error) {
		if owners[i], err = sources[i].repository.Owners(ctx, files); isDown(err) {
			return u.fail(sources[i].named(err))
		}
		return sources[i].named(err)
	})
	for i := range all {
		for _, of := range owners {
			for _, file := range all[i].files {
				all[i].packages = append(all[i].packages, of[file]...)
			}
		}
	}
	return err
}

func (u *updater) fill(ctx context.Context, machines []Machine, all []gaps) error {
	wanted, err := u.store.Upgrades()
	if err != nil {
		return err
	}
	for id, from := range u.sources {
		if from.All {
			more, err := u.store.WantedOf(id)
			if err != nil {
				return err
			}
			wanted = append(wanted, more...)
		}
	}
	if err := u.fetchHinted(ctx, u.untried(wanted), all); err != nil {
		return err
	}
	if !slices.ContainsFunc(all, func(g gaps) bool { return len(g.scripts) > 0 }) {
		return nil
	}
	// Most nameless scripts came with the packages that other names led to.
	if all, err = u.survey(machines); err != nil {
		return err
	} else if err := u.findScripts(ctx, all); err != nil {
		return err
	}
	return u.fetchHinted(ctx, nil, all)
}

// untried drops what has been tried or cannot be, and notes the rest as tried.
func (u *updater) untried(wanted []store.Wanted) []store.Wanted {
	return slices.DeleteFunc(wanted, func(w store.Wanted) bool {
		places := u.places(w)
		return places == nil || !u.tried.add(places[0].from.Name, w.Offer)
	})
}

// fetchHinted fetches the given offers, and what the hints lead to within each machine's limit.
func (u *updater) fetchHinted(ctx context.Context, wanted []store.Wanted, all []gaps) error {
	for i, g := range all {
		offers, err := u.store.Wanted(g.packages)
		if err != nil {
			return err
		}
		slices.SortStableFunc(offers, func(a, b store.Wanted) int { return cmp.Compare(a.Size, b.Size) })
		for _, w := range offers {
			switch places := u.places(w); {
			case places == nil || u.tried[keyOf(places[0].from.Name, w.Offer)]:
			case w.Size < 0 || w.Size > u.left[i]:
				u.result.Skipped = append(u.result.Skipped, entryOf(w.ID, 0))
			default:
				u.left[i] -= w.Size
				u.tried.add(places[0].from.Name, w.Offer)
				wanted = append(wanted, w)
			}
		}
	}
	slices.SortStableFunc(wanted, func(a, b store.Wanted) int { return cmp.Compare(b.Size, a.Size) })
	for _, w := range wanted {
		u.advance(0, max(w.Size, 0))
	}
	return inParallel(ctx, len(wanted), func(ctx context.Context, i int) error { return u.fetchOne(ctx, wanted[i]) })
}

// fail lets the other packages go on: one broken file on a mirror must not fail every machine.
func (u *updater) fail(err error) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.failures = append(u.failures, err); len(u.failures) >= maxFailures && len(u.failures) > len(u.result.Added) {
		return fmt.Errorf("gave up after %d packages had failed", maxFailures)
	}
	return nil
}

// conclude lists what is still unknown.
func (u *updater) conclude(machines []Machine) error {
	all, err := u.survey(machines)
	r := &u.result
	for _, g := range all {
		r.Unknown, r.Unhashed = append(r.Unknown, g.unknown...), append(r.Unhashed, g.unhashed...)
	}
	slices.SortFunc(r.Unknown, func(a, b Unknown) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Digest, b.Digest)) })
	slices.Sort(r.Unhashed)
	r.Unknown, r.Unhashed = slices.Compact(r.Unknown), slices.Compact(r.Unhashed)
	// Another machine's limit may have had room.
	added := map[Entry]bool{}
	for _, e := range r.Added {
		e.Files = 0
		added[e] = true
	}
	r.Skipped = slices.DeleteFunc(r.Skipped, func(e Entry) bool { return added[e] })
	return err
}
