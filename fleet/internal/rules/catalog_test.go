package rules

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/dendro/internal/catalog/apt"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/catalog/update"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/internal/testkit/apttest"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// mirror is a signed repository that ships the file one.
type mirror struct {
	updates atomic.Int32
	// stall holds up every request while it is locked.
	stall sync.RWMutex
}

func withCatalog(t *testing.T) (*Set, *Group, *mirror) {
	dir, key, m := t.TempDir(), apttest.NewKey("publisher"), &mirror{}
	must(0, apttest.Suite{Key: key, Packages: []apttest.Package{{Name: "one", Version: "1", Files: map[string]string{"/bin/one": "1"}}}}.Write(dir))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m.stall.RLock()
		defer m.stall.RUnlock()
		if strings.HasSuffix(r.URL.Path, "InRelease") {
			m.updates.Add(1)
		}
		http.FileServer(http.Dir(dir)).ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	path, client := filepath.Join(t.TempDir(), "catalog"), &fetch.Client{Attempts: 1}
	c := must(store.Create(path, nil))
	source := update.AptSource(apt.Config{URL: server.URL, Suite: "stable", Components: []string{"main"}, Architectures: []string{"amd64"}, Keyring: key.Public()}, false)
	must(update.Add(t.Context(), c, update.Request{Sources: []store.Source{source}}, update.Options{Client: client}))
	must(0, c.Close())
	m.updates.Store(0)
	s := must(Load(ruleflags.Flags{Files: ruleflags.Files{Catalog: path}}, ""))
	s.Client, s.Log = client, slog.New(slog.DiscardHandler)
	t.Cleanup(s.end)
	return s, must(s.Group("")), m
}

func TestHostsShareOneUpdate(t *testing.T) {
	_, g, m := withCatalog(t)
	faults := judge(g, one, two).Faults
	var hosts sync.WaitGroup
	for range 20 {
		hosts.Go(func() {
			if !g.UpdateCatalog(t.Context(), faults, nil) {
				t.Error("a host was not told to judge again")
			}
		})
	}
	hosts.Wait()
	left := judge(g, one, two).Faults
	if len(left) != 1 || left[0].Name != "/bin/two" || g.UpdateCatalog(t.Context(), left, nil) || m.updates.Load() != 1 {
		t.Errorf("the faults are %v after %d updates", left, m.updates.Load())
	}
}

func TestStalledMirrorHoldsUpNoFault(t *testing.T) {
	s, g, m := withCatalog(t)
	s.CatalogWait = time.Millisecond
	m.stall.Lock()
	faults := judge(g, one).Faults
	found := g.UpdateCatalog(t.Context(), faults, nil)
	s.CatalogWait = time.Hour // It does not apply to a file that was waited for.
	found = found || g.UpdateCatalog(t.Context(), faults, nil)
	shared, _ := s.updaters.Load(g.catalog)
	waits := shared.(*updater).ask(itemsOf(faults), nil)
	m.stall.Unlock()
	for b := range waits {
		<-b.done
	}
	if found || !judge(g, one).OK {
		t.Errorf("found at once: %v; or the update did not go on", found)
	}
}

func TestLyingHostsFillNoMemory(t *testing.T) {
	u := &updater{set: &Set{CatalogWait: time.Hour}, looks: map[sml.Hash]look{}, running: true}
	name := strings.Repeat("x", 1<<16)
	for host := range 20 {
		var items []sml.Item
		for i := range 20 {
			items = append(items, sml.Item{Name: []byte(name), Digest: fmt.Append(nil, host, i)})
		}
		if u.ask(items, nil); u.next.size > min((host+1)*callBytes, batchBytes) {
			t.Fatalf("%d hosts have queued %d bytes", host+1, u.next.size)
		}
	}
}

func TestFalseNameSpoilsNoSearch(t *testing.T) {
	u := &updater{set: &Set{CatalogWait: time.Hour}, looks: map[sml.Hash]look{}, running: true}
	u.ask([]sml.Item{sml.RecordItem(et.File("/false", "1"))}, nil)
	u.ask([]sml.Item{sml.RecordItem(one)}, nil)
	u.ask(itemsOf([]validator.Fault{{Name: "boot:kernel", Digest: "sha256:ab"}}), &sml.BootLogs{Firmware: []byte("log")})
	if all := u.next.machines; len(all) != 3 || string(all[2].Firmware) != "log" {
		t.Errorf("the batch has %v", all)
	}
}
