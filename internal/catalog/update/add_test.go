package update

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/testkit/apttest"
	"example.com/dendro/internal/testkit/rpmtest"
)

func TestARefusalLeavesTheCatalogAsItWas(t *testing.T) {
	later := apttest.Date.AddDate(0, 0, 1)
	for want, suite := range map[string]apttest.Suite{
		"no key":  {Date: later, Key: apttest.NewKey("stranger")},
		"expired": {Date: later, Fields: map[string]string{"Valid-Until": later.Add(time.Hour).Format(time.RFC1123)}},
		"older":   {Date: apttest.Date.AddDate(0, 0, -1)},
		"differs": {Date: later},
	} {
		r := newRig(t)
		r.publish(apttest.Suite{Packages: packages{program("a", "1")}})
		r.trust(r.source("stable", true))
		state := func() []any {
			generation, err := r.store.Generation()
			sources, other := r.store.Sources()
			return []any{generation, sources, err, other}
		}
		before := state()
		suite.Packages = packages{program("a", "2"), program("b", "1")}
		r.publish(suite)
		r.swap(program("b", "1"))
		_, err := r.add(Request{Inputs: []string{r.write("c", program("c", "1").Deb())}, Sources: []store.Source{r.source("stable", true)}})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("add: got %v, want %q", err, want)
		}
		if want != "differs" {
			if _, err := Update(t.Context(), r.store, nil, r.options); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("update: got %v, want %q", err, want)
			}
		}
		if after := state(); !reflect.DeepEqual(before, after) {
			t.Errorf("%s: the catalog changed", want)
		}
	}
}

func TestARefusedFirstAddLeavesNoFile(t *testing.T) {
	r := newRig(t)
	whole := program("a", "1").Deb()
	if _, err := r.add(Request{Inputs: []string{r.write("a", whole), r.write("cut", whole[:len(whole)-20])}}); err == nil || !strings.Contains(err.Error(), "cut: ") {
		t.Errorf("got %v", err)
	}
	if _, err := os.Stat(r.path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestAllIsRememberedAndFetchesNothingTwice(t *testing.T) {
	r := newRig(t)
	r.publish(apttest.Suite{Packages: packages{program("a", "1"), program("local", "1")}})
	r.publish(apttest.Suite{Name: "testing", Packages: packages{program("a", "1")}})
	_, err := r.add(Request{Inputs: []string{r.write("local", program("local", "1").Deb())}})
	r.must(err)
	r.trust(r.source("stable", true), r.source("testing", true))
	r.wantFetched("a_1")
	r.trust(r.source("stable", false))
	r.publish(apttest.Suite{Date: apttest.Date.AddDate(0, 0, 1), Packages: packages{program("a", "1"), program("b", "1")}})
	r.update()
	r.wantFetched("b_1")
}

func TestAnInterruptedAddKeepsWhatItFinished(t *testing.T) {
	r := newRig(t)
	// The largest start first, so the small package is asked for only when a worker has finished another.
	all := packages{program("small", "1")}
	for i := range 8 {
		large := program(fmt.Sprint("large", i), "1")
		for n := range 50 {
			large.Files[fmt.Sprint("/lib/", i, n)] = fmt.Sprint(n)
		}
		all = append(all, large)
	}
	r.publish(apttest.Suite{Packages: all})
	ctx, interrupt := context.WithCancel(t.Context())
	r.setIntercept(func(_ http.ResponseWriter, request *http.Request) bool {
		if strings.Contains(request.URL.Path, "small_") {
			interrupt()
			<-request.Context().Done() // An empty reply could overtake the interrupt.
			return true
		}
		return false
	})
	first, err := Add(ctx, r.store, Request{Sources: []store.Source{r.source("stable", true)}}, r.options)
	if !errors.Is(err, context.Canceled) || first == nil || len(first.Added) == 0 {
		t.Fatalf("got %+v, %v", first, err)
	}
	r.setIntercept(nil)
	if rest := r.update(); len(first.Added)+len(rest.Added) != len(all) || rest.Held != 0 {
		t.Errorf("added %v, and then %+v", first.Added, rest)
	}
}

func TestFoldersOfPackagesAndRoots(t *testing.T) {
	r := newRig(t)
	r.write("dist/sub/no-suffix", program("a", "1").Deb())
	r.write("dist/libx.a", []byte("!<arch>\nx.o/"))
	r.write("root/usr/bin/b", []byte("b"))
	r.write("root/var/cache/c.deb", program("c", "1").Deb())
	request := Request{Inputs: []string{filepath.Join(r.folder, "dist"), filepath.Join(r.folder, "root")}}
	_, err := r.add(request)
	r.must(err)
	r.wantStatus("/usr/bin/a", "a 1", store.Shipped)
	r.wantStatus("/tmp/x", "!<arch>\nx.o/", store.Shipped)
	r.wantStatus("/usr/bin/b", "a 1", store.Changed)
	r.wantStatus("/usr/bin/c", "c 1", store.Unknown)
	if result, err := r.add(request); err != nil || result.Held != 3 || len(result.Added) != 0 {
		t.Errorf("again: %+v, %v", result, err)
	}
	if _, err := r.add(Request{Inputs: []string{filepath.Dir(r.path)}}); err == nil || !strings.Contains(err.Error(), "no files") {
		t.Errorf("the catalog's own folder: %v", err)
	}
}

func TestRPMs(t *testing.T) {
	r := newRig(t)
	for _, name := range []string{"a", "b"} {
		rpmtest.Build(t, r.folder, rpmtest.Package{Name: name, Files: map[string]string{"/usr/bin/" + name: name}})
	}
	key := rpmtest.NewKey(t, "ed25519", "never")
	rpmtest.Index(t, r.folder, rpmtest.Date)
	key.SignIndex(t, r.folder)
	r.trust(RPMSource(rpm.Config{URL: r.url, Keyring: key.Public}, false))
	r.update(ran("/usr/bin/a", "a"))
	r.wantStatus("/usr/bin/a", "a", store.Shipped)
	r.wantStatus("/usr/bin/b", "b", store.Unknown)

	rpmtest.Build(t, r.folder, rpmtest.Package{Name: "c", Source: true})
	_, err := r.add(Request{Inputs: []string{r.folder}})
	r.must(err)
	r.wantStatus("/usr/bin/b", "b", store.Shipped)
	r.must(os.Remove(filepath.Join(r.folder, "repodata/repomd.xml.asc")))
	if _, err := Update(t.Context(), r.store, nil, r.options); err == nil || !strings.Contains(err.Error(), "no signature") {
		t.Errorf("without the signature: %v", err)
	}
}
