// Package update fills a catalog: with what the operator names, and with those
// packages of its signed repositories that explain what machines have run.
package update

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
)

// DefaultMaxDownload is what one machine's names may cause to be fetched in one update.
const DefaultMaxDownload = 2 << 30

// Options have a usable zero value.
type Options struct {
	Client *fetch.Client
	// Now is the time by which indexes expire.
	Now time.Time
	// MaxDownload replaces [DefaultMaxDownload].
	MaxDownload int64
	// Progress counts the bytes of packages. It is called by one goroutine at a time, and total may grow.
	Progress func(done, total int64)
}

// Result says what was done. It is the JSON of `dendro catalog add` and `update`.
type Result struct {
	Sources []SourceInfo `json:"sources"`
	Added   []Entry      `json:"added"`
	// Held counts the named packages that the catalog had already.
	Held int `json:"held"`
	// Downloaded counts the bytes of packages from repositories.
	Downloaded int64 `json:"downloaded"`
	// Skipped would have taken a machine over its limit.
	Skipped []Entry `json:"skipped"`
	// Unknown is what the catalog does not hold even now.
	Unknown []Unknown `json:"unknown"`
	// Unhashed are the algorithms that a machine uses and the catalog does not.
	Unhashed []sml.Text `json:"unhashed"`
}

// SourceInfo is a repository whose signature was checked.
type SourceInfo struct {
	Name     sml.Text  `json:"name"`
	Signer   string    `json:"signer"`
	Identity sml.Text  `json:"identity"`
	Date     time.Time `json:"date"`
}

// Entry is a package, an image or a folder.
type Entry struct {
	Kind    catalog.Kind `json:"kind"`
	Name    sml.Text     `json:"name"`
	Version sml.Text     `json:"version"`
	Arch    sml.Text     `json:"arch,omitempty"`
	Files   int          `json:"files,omitempty"`
}

func entryOf(id catalog.ID, files int) Entry {
	return Entry{Kind: id.Kind, Name: sml.Text(id.Name), Version: sml.Text(id.Version), Arch: sml.Text(id.Arch), Files: files}
}

func (e Entry) String() string {
	return strings.TrimSpace(fmt.Sprintf("%v %v %v", e.Name, e.Version, e.Arch))
}

// job is one call of Add or Update.
type job struct {
	Options
	store *store.Store

	mu          sync.Mutex // for the rest
	result      Result
	done, total int64
}

func newJob(s *store.Store, o Options) *job {
	if o.Client == nil {
		o.Client = &fetch.Client{}
	}
	if o.Now.IsZero() {
		o.Now = time.Now()
	}
	if o.MaxDownload == 0 {
		o.MaxDownload = DefaultMaxDownload
	}
	return &job{Options: o, store: s, result: Result{
		Sources: []SourceInfo{}, Added: []Entry{}, Skipped: []Entry{}, Unknown: []Unknown{}, Unhashed: []sml.Text{},
	}}
}

// finish puts the result in an order that does not depend on timing.
func (j *job) finish() *Result {
	order := func(a, b Entry) int { return strings.Compare(a.String(), b.String()) }
	slices.SortFunc(j.result.Added, order)
	slices.SortFunc(j.result.Skipped, order)
	j.result.Skipped = slices.Compact(j.result.Skipped)
	return &j.result
}

func (j *job) advance(done, total int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.done, j.total = j.done+done, j.total+total; j.Progress != nil && j.total > 0 {
		j.Progress(min(j.done, j.total), j.total)
	}
}

func (j *job) count(n int64) { j.advance(n, 0) }

// Write counts the bytes of a download.
func (j *job) Write(p []byte) (int, error) {
	j.count(int64(len(p)))
	j.mu.Lock()
	defer j.mu.Unlock()
	j.result.Downloaded += int64(len(p))
	return len(p), nil
}

// download reads an offered package.
func (j *job) download(ctx context.Context, from *source, offer catalog.Offer) (*catalog.Package, error) {
	p, err := from.repository.Fetch(ctx, offer, j.store.Algorithms(), j)
	if err != nil {
		return nil, fmt.Errorf("%v: %w", entryOf(offer.ID, 0), err)
	}
	return p, nil
}

// keep puts a package into the catalog.
func (j *job) keep(source int64, p *catalog.Package) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	before, err := j.store.Generation()
	if err != nil {
		return err
	} else if err := j.store.Add(source, p); err != nil {
		return err
	}
	after, err := j.store.Generation()
	if after == before {
		j.result.Held++
	} else {
		j.result.Added = append(j.result.Added, entryOf(p.ID, len(p.Files)))
	}
	return err
}

// inParallel does the work for each index below n, and stops at the first error. It has more
// workers than cores where those are few, since downloads wait, and not so many that memory grows.
func inParallel(ctx context.Context, n int, work func(ctx context.Context, i int) error) error {
	group, inner := errgroup.WithContext(ctx)
	group.SetLimit(min(max(runtime.GOMAXPROCS(0), 4), 8))
	for i := 0; i < n && inner.Err() == nil; i++ {
		group.Go(func() error { return work(inner, i) })
	}
	if err := group.Wait(); ctx.Err() == nil || errors.Is(err, fetch.ErrMismatch) {
		return err
	}
	return ctx.Err()
}
