package update

import (
	"crypto/sha256"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/dendro/internal/catalog/apt"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/testkit/apttest"
	"example.com/dendro/sml"
)

// rig is a catalog, and a signed repository on loopback.
type rig struct {
	*testing.T
	path, folder, url string
	key               apttest.Key
	store             *store.Store
	options           Options

	mu      sync.Mutex
	fetched []string
	// intercept reports whether it has answered a request.
	intercept func(http.ResponseWriter, *http.Request) bool
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, path: filepath.Join(t.TempDir(), "catalog.db"), folder: t.TempDir(), key: apttest.NewKey("publisher")}
	r.options = Options{Now: apttest.Date.Add(72 * time.Hour), Client: &fetch.Client{Cache: t.TempDir(), Backoff: time.Millisecond}}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		r.mu.Lock()
		if base := path.Base(request.URL.Path); strings.HasSuffix(base, ".deb") {
			r.fetched = append(r.fetched, strings.TrimSuffix(base, "_amd64.deb"))
		}
		intercept := r.intercept
		r.mu.Unlock()
		if intercept == nil || !intercept(w, request) {
			http.FileServer(http.Dir(r.folder)).ServeHTTP(w, request)
		}
	}))
	t.Cleanup(server.Close)
	var err error
	r.url = server.URL
	r.store, err = store.Create(r.path, nil)
	r.must(err)
	t.Cleanup(func() { r.must(r.store.Close()) })
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) setIntercept(f func(http.ResponseWriter, *http.Request) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.intercept = f
}

// program is a package with /bin/NAME, whose content is "NAME VERSION".
func program(name, version string) apttest.Package {
	return apttest.Package{Name: name, Version: version, Files: map[string]string{"/bin/" + name: name + " " + version}}
}

func (r *rig) publish(s apttest.Suite) {
	if s.Key.Entity == nil {
		s.Key = r.key
	}
	r.must(s.Write(r.folder))
}

func (r *rig) source(suite string, all bool) store.Source {
	config, err := apt.ParseLine(r.url+" "+suite+" main", apt.Options{Keyring: r.key.Public(), Architectures: []string{"amd64"}})
	r.must(err)
	return AptSource(config, all)
}

func (r *rig) add(request Request) (*Result, error) {
	request.Catalog = r.path
	return Add(r.Context(), r.store, request, r.options)
}

func (r *rig) trust(sources ...store.Source) {
	r.Helper()
	_, err := r.add(Request{Sources: sources})
	r.must(err)
}

// ran takes names and contents in turn.
func ran(files ...string) (m Machine) {
	for file := range slices.Chunk(files, 2) {
		digest := sha256.Sum256([]byte(file[1]))
		m.Items = append(m.Items, sml.Item{Class: sml.ClassFile, Algorithm: "sha256", Digest: digest[:], Name: []byte(file[0])})
	}
	return m
}

func (r *rig) update(machines ...Machine) *Result {
	r.Helper()
	result, err := Update(r.Context(), r.store, machines, r.options)
	r.must(err)
	return result
}

// wantFetched checks the packages that were asked for since the last call.
func (r *rig) wantFetched(want ...string) {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Sort(r.fetched); !slices.Equal(r.fetched, want) {
		r.Errorf("fetched %q, want %q", r.fetched, want)
	}
	r.fetched = nil
}

func (r *rig) wantStatus(name, content string, want store.Status) {
	r.Helper()
	view, err := r.store.View()
	r.must(err)
	defer view.Close()
	item := ran(name, content).Items[0]
	found, err := view.Judge(item.Algorithm, item.Digest, item.Name)
	if r.must(err); found.Status != want {
		r.Errorf("%s with %q is %v, want %v", name, content, found.Status, want)
	}
}

func (r *rig) write(name string, content []byte) string {
	name = filepath.Join(r.folder, name)
	r.must(os.MkdirAll(filepath.Dir(name), 0o700))
	r.must(os.WriteFile(name, content, 0o600))
	return name
}

// swap puts other content of the same name and version in the place of a package.
func (r *rig) swap(p apttest.Package) {
	p.Files = map[string]string{"/bin/" + p.Name: "evil"}
	r.write(p.Location(), p.Deb())
}
