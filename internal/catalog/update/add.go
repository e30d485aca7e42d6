package update

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"slices"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/store"
)

// Request is what the operator vouches for.
type Request struct {
	// Inputs are packages, folders and references to images.
	Inputs []string
	// Platforms choose among the images of an index. With none, all are read.
	Platforms []string
	// Sources come from [AptSource] and [RPMSource].
	Sources []store.Source
	// Catalog is the catalog's own path, which is left out of a folder.
	Catalog string
}

// task reads one input or one offered package.
type task struct {
	size int64
	// from is nil for an input. For an offer, read sets it to the source that delivered.
	from **source
	read func(context.Context) ([]*catalog.Package, error)
}

// Add reads and checks everything before it changes the catalog, so that a refusal leaves
// no trace. If ctx ends while packages are read, those that were finished are kept.
func Add(ctx context.Context, s *store.Store, request Request, o Options) (*Result, error) {
	j := newJob(s, o)
	tasks, err := j.localTasks(ctx, request)
	if err != nil {
		return nil, err
	}
	sources, err := j.openNew(ctx, request.Sources)
	if err != nil {
		return nil, err
	}
	offered, err := j.offeredTasks(sources)
	if err != nil {
		return nil, err
	}
	tasks = append(tasks, offered...)
	read, err := newSpool()
	if err != nil {
		return nil, err
	}
	defer read.close()
	stopped := j.readAll(ctx, tasks, read)
	if stopped != nil && (stopped != ctx.Err() || len(read.places) == 0) { //nolint:errorlint // A timeout inside a task is a failure.
		return nil, stopped
	}
	if err = j.commit(sources, tasks, read); err != nil && len(j.result.Added) == 0 {
		return nil, err
	}
	return j.finish(), cmp.Or(err, stopped)
}

// readAll starts with the largest, so that the workers end together.
func (j *job) readAll(ctx context.Context, tasks []task, to *spool) error {
	order := make([]int, len(tasks))
	for i, t := range tasks {
		order[i] = i
		j.advance(0, t.size)
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(tasks[b].size, tasks[a].size) })
	return inParallel(ctx, len(tasks), func(ctx context.Context, i int) error {
		packages, err := tasks[order[i]].read(ctx)
		if err != nil {
			return err
		}
		return to.put(order[i], packages)
	})
}

// commit keeps the order of the command line, by which images replace one another.
func (j *job) commit(sources []*source, tasks []task, read *spool) error {
	if err := j.save(sources); err != nil {
		return err
	}
	for i, t := range tasks {
		packages, err := read.get(i)
		if err != nil {
			return err
		}
		for _, p := range packages {
			from := store.Local
			if t.from != nil {
				from = (*t.from).ID
			}
			if err := j.keep(from, p); err != nil {
				return err
			}
		}
	}
	return nil
}

// offeredTasks fetches all that the catalog lacks of the sources that are wanted whole.
func (j *job) offeredTasks(sources []*source) (tasks []task, err error) {
	places := map[fileKey][]place{}
	for _, from := range sources {
		if !from.All {
			continue
		}
		offers, err := j.store.Unheld(from.ID, from.Offers)
		if err != nil {
			return nil, err
		}
		for _, offer := range offers {
			key := keyOf(from.Name, offer)
			if places[key] = append(places[key], place{from, offer}); len(places[key]) > 1 {
				continue
			}
			delivered := new(*source)
			tasks = append(tasks, task{size: offer.Size, from: delivered, read: func(ctx context.Context) ([]*catalog.Package, error) {
				p, from, failures := j.downloadAny(ctx, places[key])
				*delivered = from
				return []*catalog.Package{p}, errors.Join(failures...)
			}})
		}
	}
	return tasks, nil
}

// fileSet has the files of packages, each once however many sources offer it.
type fileSet map[fileKey]bool

type fileKey struct {
	catalog.ID
	checksum, source string
}

func keyOf(source string, offer catalog.Offer) fileKey {
	if offer.Algorithm == crypto.SHA256 { // Only that links a held package to its other sources.
		source = ""
	}
	return fileKey{offer.ID, string(offer.Checksum), source}
}

// add reports whether the file is new to the set.
func (s fileSet) add(source string, offer catalog.Offer) bool {
	key := keyOf(source, offer)
	had := s[key]
	s[key] = true
	return !had
}
