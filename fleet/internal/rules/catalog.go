package rules

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/catalog/update"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const (
	// updateLimit ends an update, which goes on after its callers have stopped waiting.
	updateLimit = 15 * time.Minute
	// updatePause lies between two updates, whatever hosts say.
	updatePause = 5 * time.Second
	// A file is looked for again after lookAgain, or after tryAgain if the update failed.
	lookAgain = 5 * time.Minute
	tryAgain  = time.Minute
	// These bound the memory of one call, of one batch, and of the files that were looked for.
	callBytes, batchBytes, mostLooks = 1 << 20, 16 << 20, 100_000
	itemBytes                        = 256
)

func newClient() *fetch.Client {
	if folder, err := os.UserCacheDir(); err == nil {
		return &fetch.Client{Cache: filepath.Join(folder, "dendro")}
	}
	return &fetch.Client{}
}

// UpdateCatalog looks for these faults in the repositories of the group's catalog, and
// reports whether the catalog now has one of them. It waits for at most Set.CatalogWait,
// and not again for the same file. The evidence's boot logs may be nil.
//
// Under a boot policy, a changed catalog has the boot judged anew. Evidence that left
// out the boot's logs cannot be judged again then: ask the host for new evidence.
func (g *Group) UpdateCatalog(ctx context.Context, faults []validator.Fault, boot *sml.BootLogs) bool {
	if g.catalog == "" {
		return false
	}
	items := itemsOf(faults)
	if len(items) == 0 {
		return false
	}
	shared, _ := g.set.updaters.LoadOrStore(g.catalog, &updater{set: g.set, path: g.catalog, looks: map[sml.Hash]look{}})
	for b, until := range shared.(*updater).ask(items, boot) {
		select {
		case <-b.done:
		case <-time.After(time.Until(until)):
		case <-ctx.Done():
			return false
		}
	}
	// The catalog may also have changed between the verdict and this call.
	return holdsAny(g.catalog, items)
}

// itemsOf returns the faults that a package could explain.
func itemsOf(faults []validator.Fault) (items []sml.Item) {
	for _, f := range faults {
		algorithm, digits, _ := strings.Cut(f.Digest, ":")
		digest, err := hex.DecodeString(digits)
		if err == nil && len(digest) > 0 && f.Reason != validator.ReasonRevoked && f.Reason != validator.ReasonViolation {
			items = append(items, sml.Item{Class: sml.ClassFile, Algorithm: algorithm, Digest: digest, Name: []byte(f.Name)})
		}
	}
	return items
}

func isOfBoot(item sml.Item) bool { return strings.HasPrefix(string(item.Name), "boot:") }

// holdsAny takes a catalog that cannot be read to hold nothing. The next verdict reports it.
func holdsAny(path string, items []sml.Item) bool {
	s, err := store.Open(path)
	if err != nil {
		return false
	}
	defer s.Close()
	view, err := s.View()
	if err != nil {
		return false
	}
	defer view.Close()
	return slices.ContainsFunc(items, func(item sml.Item) bool {
		if isOfBoot(item) {
			shipped, _ := view.Shipped(item.Digest)
			return shipped
		}
		found, _ := view.Judge(item.Algorithm, item.Digest, item.Name)
		return found.Status.Passes()
	})
}

// batch is the hosts that share one update.
type batch struct {
	machines []update.Machine
	size     int
	done     chan struct{}
	// expires is set when the update has ended.
	expires time.Time
}

func (b *batch) expired(now time.Time) bool { return !b.expires.IsZero() && now.After(b.expires) }

// look is the search for one file, and the time up to which it is waited for.
type look struct {
	*batch
	until time.Time
}

// updater runs the updates of one catalog, one at a time.
type updater struct {
	set  *Set
	path string

	mu sync.Mutex
	// looks is by digest and name, or else one host could spoil a search with a false name.
	looks   map[sml.Hash]look
	next    *batch
	running bool
}

// ask adds what is not being looked for to the next batch. It returns the batches to wait for.
func (u *updater) ask(items []sml.Item, boot *sml.BootLogs) map[*batch]time.Time {
	u.mu.Lock()
	defer u.mu.Unlock()
	now, waits, next := time.Now(), map[*batch]time.Time{}, u.next
	if next == nil {
		next = &batch{done: make(chan struct{})}
	}
	var machine update.Machine
	size := 0
	for _, item := range items {
		key := sha256.Sum256(slices.Concat(item.Digest, item.Name))
		l, known := u.looks[key]
		if !known || l.expired(now) {
			cost, firmware := itemBytes+len(item.Name)+len(item.Digest), machine.Firmware
			if isOfBoot(item) && boot != nil && firmware == nil {
				cost, firmware = cost+len(boot.Firmware), boot.Firmware
			}
			if size+cost > min(callBytes, batchBytes-next.size) {
				continue
			}
			if size, machine.Firmware = size+cost, slices.Clip(firmware); !isOfBoot(item) {
				machine.Items = append(machine.Items, item)
			}
			if l = (look{next, now.Add(u.set.CatalogWait)}); known || len(u.looks) < mostLooks {
				u.looks[key] = l
			}
		}
		if l.expires.IsZero() && l.until.After(waits[l.batch]) {
			waits[l.batch] = l.until
		}
	}
	if size > 0 {
		next.machines, next.size, u.next = append(next.machines, machine), next.size+size, next
		if !u.running {
			u.running = true
			go u.run()
		}
	}
	return waits
}

func (u *updater) run() {
	for {
		u.mu.Lock()
		b := u.next
		u.next, u.running = nil, b != nil
		u.mu.Unlock()
		if b == nil {
			return
		}
		fetched, err := u.update(b.machines)
		if u.finish(b, err); fetched {
			select {
			case <-time.After(updatePause):
			case <-u.set.life.Done():
			}
		}
	}
}

func (u *updater) finish(b *batch, err error) {
	now, lasts := time.Now(), lookAgain
	if err != nil {
		lasts = tryAgain
		u.set.Log.Warn("the catalog was not updated in full", "catalog", u.path, "error", sml.Text(err.Error()).String())
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	b.machines, b.expires = nil, now.Add(lasts)
	maps.DeleteFunc(u.looks, func(_ sml.Hash, l look) bool { return l.expired(now) })
	close(b.done)
}

// update also reports whether it has asked a repository.
func (u *updater) update(machines []update.Machine) (fetched bool, err error) {
	if remote, err := hasRepository(u.path); !remote {
		return false, err
	}
	s, err := store.Edit(u.path)
	if err != nil {
		return false, err
	}
	ctx, cancel := context.WithTimeout(u.set.life, updateLimit)
	defer cancel()
	result, err := update.Update(ctx, s, machines, update.Options{Client: u.set.Client})
	if result != nil && len(result.Added) > 0 {
		u.set.Log.Info("the catalog was updated", "catalog", u.path, "packages", len(result.Added))
	}
	return true, errors.Join(err, s.Close())
}

func hasRepository(path string) (bool, error) {
	s, err := store.Open(path)
	if err != nil {
		return false, err
	}
	defer s.Close()
	sources, err := s.Sources()
	return slices.ContainsFunc(sources, func(s store.Source) bool { return s.Type != "local" }), err
}
