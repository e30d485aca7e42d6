package update

import (
	"context"
	"errors"
	"slices"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
)

// isDown tells a repository that did not deliver from one that delivered the wrong thing.
func isDown(err error) bool {
	return errors.Is(err, fetch.ErrUnreachable) || errors.Is(err, fetch.ErrNotFound)
}

// place is where a package's file can be had.
type place struct {
	from  *source
	offer catalog.Offer
}

// downloadAny tries the places in turn. It returns the package with the source that
// delivered it, or nil, and in either case the errors of the places before.
func (j *job) downloadAny(ctx context.Context, places []place) (p *catalog.Package, from *source, failures []error) {
	for _, at := range places {
		p, err := j.download(ctx, at.from, at.offer)
		if err == nil {
			// A mirror that was down has done no harm. A wrong file is still worth a word.
			return p, at.from, slices.DeleteFunc(failures, isDown)
		} else if failures = append(failures, err); ctx.Err() != nil {
			break
		}
	}
	return nil, nil, failures
}

// places returns the sources that answered in this update, and offer the file.
func (u *updater) places(w store.Wanted) (places []place) {
	for _, at := range append([]store.Wanted{w}, w.Mirrors...) {
		if from := u.sources[at.Source]; from != nil {
			places = append(places, place{from, at.Offer})
		}
	}
	return places
}

// fetchOne keeps a package from the first place that delivers it.
func (u *updater) fetchOne(ctx context.Context, w store.Wanted) error {
	p, from, failures := u.downloadAny(ctx, u.places(w))
	if p != nil {
		if err := u.keep(from.ID, p); err != nil || len(failures) == 0 {
			return err
		}
	} else if ctx.Err() != nil {
		return ctx.Err()
	}
	return u.fail(errors.Join(failures...))
}
