package update

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/contents"
	"example.com/dendro/internal/catalog/store"
)

// A package's preinst runs as /var/lib/dpkg/tmp.ci/preinst. If nothing else of the package ran, only
// its digest can find it. The scripts are at the start of a .deb, so a probe reads just that far.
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
	for i := range all {
		all[i].packages = nil
		for _, digest := range all[i].scripts {
			missing[string(digest)] = append(missing[string(digest)], i)
		}
	}
	if len(missing) == 0 {
		return nil
	}
	candidates, err := u.candidates()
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

// candidates returns the Debian packages that are not held, the likeliest first. Packages that are built
// together have one version and are upgraded together. Then come the small sources, such as updates.
func (u *updater) candidates() (all []store.Wanted, err error) {
	sizes := map[int64]int{}
	for id := range u.sources {
		offers, err := u.store.WantedOf(id)
		if err != nil {
			return nil, err
		}
		all, sizes[id] = append(all, offers...), len(offers)
	}
	kin := map[string]int{}
	for _, e := range u.result.Added {
		kin[string(e.Version)] = -1
	}
	all = slices.DeleteFunc(all, func(w store.Wanted) bool { return w.Kind != catalog.Deb })
	slices.SortStableFunc(all, func(a, b store.Wanted) int {
		return cmp.Or(cmp.Compare(kin[a.Version], kin[b.Version]), cmp.Compare(sizes[a.Source], sizes[b.Source]), cmp.Compare(a.Source, b.Source))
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
	scripts, err := contents.Scripts(io.LimitReader(r, maxProbe), u.store.Algorithms())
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
