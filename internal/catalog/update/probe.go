package update

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/contents"
	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/catalog/store"
)

// A package's preinst runs as /var/lib/dpkg/tmp.ci/preinst, and a scriptlet under a random name. If nothing else of the
// package ran, only its digest can find it. The scripts are at the start of a package, so a probe reads just that far.
const (
	maxProbes = 500
	// maxProbe is how much of a package a probe reads at most.
	maxProbe = 1 << 20
)

var errProbed = errors.New("the probe has its answer")

// findScripts leaves in the hints only the packages that seem to have the nameless scripts.
// A probe checks no checksum, and is a hint like any other.
func (u *updater) findScripts(ctx context.Context, all []gaps) error {
	missing := map[string][]int{} // the machines, by digest
	kinds := map[catalog.Kind]bool{}
	for i := range all {
		all[i].packages = nil
		for _, s := range all[i].scripts {
			missing[string(s.digest)], kinds[s.kind] = append(missing[string(s.digest)], i), true
		}
	}
	if len(missing) == 0 {
		return nil
	}
	candidates, err := u.candidates(ctx, kinds)
	if err != nil {
		return err
	}
	var mu sync.Mutex
	probes := 0
	err = inParallel(ctx, len(candidates), func(ctx context.Context, i int) error {
		digests, err := os.ReadFile(u.probeFile(candidates[i].Offer))
		mu.Lock()
		defer mu.Unlock()
		if err != nil && probes < maxProbes {
			probes++
			mu.Unlock()
			digests = u.probe(ctx, candidates[i])
			mu.Lock()
		}
		for digest, machines := range missing {
			if bytes.Contains(digests, []byte(digest)) {
				for _, m := range machines {
					all[m].packages = append(all[m].packages, candidates[i].Name)
				}
				delete(missing, digest)
			}
		}
		if len(missing) == 0 {
			return errProbed
		}
		return nil
	})
	if errors.Is(err, errProbed) {
		return nil
	}
	return err
}

// candidates returns the packages of these kinds that are not held, the likeliest first. Packages that are built
// together have one version and are upgraded together. Then come the small sources, such as updates.
// An RPM repository can tell which of its packages are likely to have scripts at all.
func (u *updater) candidates(ctx context.Context, kinds map[catalog.Kind]bool) (all []store.Wanted, err error) {
	sizes := map[int64]int{}
	scripted := map[catalog.ID]int{} // below zero, and lowest for the likeliest
	for id, from := range u.sources {
		offers, err := u.store.WantedOf(id)
		if err != nil {
			return nil, err
		}
		all, sizes[id] = append(all, offers...), len(offers)
		if repository, ok := from.repository.(rpm.Scripted); ok && kinds[catalog.RPM] {
			likely, err := repository.Scripted(ctx)
			if err != nil {
				return nil, from.named(err)
			}
			for i, p := range likely {
				scripted[p] = min(scripted[p], i-math.MaxInt)
			}
		}
	}
	kin := map[string]int{}
	for _, e := range u.result.Added {
		kin[string(e.Version)] = -1
	}
	all = slices.DeleteFunc(all, func(w store.Wanted) bool { return !kinds[w.Kind] })
	slices.SortStableFunc(all, func(a, b store.Wanted) int {
		return cmp.Or(cmp.Compare(kin[a.Version], kin[b.Version]), cmp.Compare(scripted[a.ID], scripted[b.ID]),
			cmp.Compare(sizes[a.Source], sizes[b.Source]), cmp.Compare(a.Source, b.Source))
	})
	return all, nil
}

// probeFile is where the answer of a probe is kept, or "".
func (u *updater) probeFile(offer catalog.Offer) string {
	if u.Client.Cache == "" {
		return ""
	}
	return filepath.Join(u.Client.Cache, "scripts", fmt.Sprintf("%x-%d", offer.Checksum, u.store.Algorithms()))
}

// probe returns the digests of a package's scripts, joined. It has none if anything fails.
func (u *updater) probe(ctx context.Context, w store.Wanted) []byte {
	ctx, cancel := context.WithCancel(ctx)
	r, tap := io.Pipe()
	var fetching sync.WaitGroup
	fetching.Go(func() {
		_, err := u.sources[w.Source].repository.Fetch(ctx, w.Offer, u.store.Algorithms(), tap)
		tap.CloseWithError(err)
	})
	read := contents.Scripts
	if w.Kind == catalog.RPM {
		read = rpm.Scriptlets
	}
	scripts, err := read(io.LimitReader(r, maxProbe), u.store.Algorithms())
	cancel()
	_ = r.Close()
	if fetching.Wait(); err != nil {
		return nil
	}
	var digests []byte
	for _, f := range scripts {
		digests = append(digests, bytes.Join(f.Digests, nil)...)
	}
	if file := u.probeFile(w.Offer); file != "" && os.MkdirAll(filepath.Dir(file), 0o700) == nil {
		_ = os.WriteFile(file, digests, 0o600) // Without it, the next update probes again.
	}
	return digests
}
