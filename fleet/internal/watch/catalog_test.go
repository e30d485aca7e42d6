//go:build linux

package watch

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/catalog/apt"
	"example.com/dendro/internal/catalog/fetch"
	catalog "example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/catalog/update"
	"example.com/dendro/internal/testkit/apttest"
	"example.com/dendro/validator"
)

const shipped = "/usr/bin/shipped"

// mirror is a repository with one package, which the catalog has not fetched.
type mirror struct {
	requests atomic.Int32
	// stall holds up every request while it is locked.
	stall sync.RWMutex
}

func (m *mirror) setUp(r *rig) {
	dir, key := r.t.TempDir(), apttest.NewKey("publisher")
	must(0, apttest.Suite{Key: key, Packages: []apttest.Package{{Name: "shipped", Version: "1", Files: map[string]string{shipped: shipped}}}}.Write(dir))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, q *http.Request) {
		m.requests.Add(1)
		m.stall.RLock()
		defer m.stall.RUnlock()
		http.FileServer(http.Dir(dir)).ServeHTTP(w, q)
	}))
	r.t.Cleanup(server.Close)
	r.flags.Catalog = filepath.Join(r.dir, "catalog")
	c := must(catalog.Create(r.flags.Catalog, nil))
	source := update.AptSource(apt.Config{URL: server.URL, Suite: "stable", Components: []string{"main"}, Architectures: []string{"amd64"}, Keyring: key.Public()}, false)
	must(update.Add(r.t.Context(), c, update.Request{Sources: []catalog.Source{source}}, update.Options{Client: &fetch.Client{Attempts: 1}}))
	must(0, c.Close())
	m.requests.Store(0)
}

func TestUpgradeRaisesNoAlarm(t *testing.T) {
	r := onSQLite(t, new(mirror).setUp)
	r.good("a").Run(shipped)
	r.awaitThat("a", "to be recorded", func(h store.Host) bool { return h.Seq > 1 })
	r.wantStory("a", "good")
}

func TestCatalogExcusesOnlyWhatWasShipped(t *testing.T) {
	r := onSQLite(t, new(mirror).setUp)
	r.good("a").Run(shipped, stray)
	if got := r.await("a", store.Bad); got.FaultCount != 1 || got.Faults[0].Name != stray {
		t.Errorf("got %+v", got.Faults)
	}
	r.verifyHistory("a")
}

func TestRebootDuringTheCatalogWait(t *testing.T) {
	for program, want := range map[string]string{stray: "good bad good", shipped: "good"} {
		t.Run(filepath.Base(program), func(t *testing.T) {
			m := new(mirror)
			r := onSQLite(t, m.setUp)
			h := r.good("a")
			m.stall.Lock()
			resume := sync.OnceFunc(m.stall.Unlock)
			defer resume()
			h.Run(program)
			r.until("the update", func() bool { return m.requests.Load() > 0 })
			r.good("b") // Others go on meanwhile.
			quotes := h.Quotes()
			h.Reboot()
			r.until("the host to dial again", func() bool { return h.Quotes() > quotes })
			resume()
			r.awaitThat("a", "to have both verdicts", func(h store.Host) bool { return h.Seq == 3 })
			r.wantStory("a", want)
		})
	}
}

func TestStalledMirrorOnlyDelaysAFault(t *testing.T) {
	m := new(mirror)
	r := onSQLite(t, m.setUp, every(200*time.Millisecond))
	h := r.good("a")
	m.stall.Lock()
	resume := sync.OnceFunc(m.stall.Unlock)
	defer resume()
	h.Run(shipped)
	r.await("a", store.Bad)
	resume()
	r.await("a", store.Good)
}

// Under a boot policy the evidence at hand may be of no use to a catalog that has grown.
func TestSecondLookMustBeAtTheSameBoot(t *testing.T) {
	r := onSQLite(t)
	<-r.ready
	for name, then := range map[string]func(*simulate.Host){
		"same boot": func(*simulate.Host) {},
		"rebooted":  (*simulate.Host).Reboot,
		"forged":    func(h *simulate.Host) { h.Behave(simulate.WrongKey) },
	} {
		h := r.image.Host("a")
		options := must(r.Rules.Group("")).Options(must(validator.ParseKey(h.Key())), nil)
		h.Run(stray)
		x := &examination{Machine: h, w: r.Watcher, ticket: new(ticket)}
		first := must(x.attest(t.Context(), options))
		first.nonce, options.Approved = nil, []string{simulate.Digest(stray)} // It cannot be judged again, and would pass.
		then(h)
		if got := x.reconsider(t.Context(), first, options); got.verdict.OK != (name == "same boot") {
			t.Errorf("%s: got %+v", name, got.verdict)
		}
	}
}
