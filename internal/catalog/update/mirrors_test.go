package update

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/testkit/apttest"
)

// twoMirrors offers the package a on the rig's own server, and then on another.
func twoMirrors(t *testing.T, all bool) (*rig, []store.Source) {
	first, second := newRig(t), newRig(t)
	for _, r := range []*rig{first, second} {
		r.publish(apttest.Suite{Packages: packages{program("a", "1")}})
	}
	return first, []store.Source{first.source("stable", all), second.source("stable", all)}
}

func (r *rig) refuse(part string, status int) {
	r.setIntercept(func(w http.ResponseWriter, request *http.Request) bool {
		fails := strings.Contains(request.URL.Path, part)
		if fails {
			w.WriteHeader(status)
		}
		return fails
	})
}

func TestAPackageComesFromTheSourceThatWorks(t *testing.T) {
	for name, c := range map[string]struct {
		spoil func(*rig)
		want  error
	}{
		"down":        {func(r *rig) { r.refuse("/", 503) }, fetch.ErrUnreachable},
		"locked":      {func(r *rig) { r.refuse("/", 401) }, fetch.ErrUnreachable},
		"no contents": {func(r *rig) { r.refuse("Contents", 503) }, fetch.ErrUnreachable},
		"no packages": {func(r *rig) {
			r.publish(apttest.Suite{Date: apttest.Date.AddDate(0, 0, 1), Packages: packages{program("a", "1"), program("b", "1")}})
			r.refuse("binary-", 503)
		}, fetch.ErrUnreachable},
		"pool down":  {func(r *rig) { r.refuse(".deb", 503) }, nil},
		"file gone":  {func(r *rig) { r.refuse(".deb", 404) }, nil},
		"wrong file": {func(r *rig) { r.swap(program("a", "1")) }, fetch.ErrMismatch},
	} {
		t.Run(name, func(t *testing.T) {
			r, sources := twoMirrors(t, false)
			r.options.Client.Cache = ""
			r.trust(sources...)
			c.spoil(r)
			if _, err := Update(t.Context(), r.store, []Machine{ran("/bin/a", "a 1")}, r.options); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
			r.wantStatus("/bin/a", "a 1", store.Shipped)
		})
	}
}

func TestAddGoesToAnotherSourceButRefusesAWrongFile(t *testing.T) {
	r, sources := twoMirrors(t, true)
	r.swap(program("a", "1"))
	if _, err := r.add(Request{Sources: sources}); !errors.Is(err, fetch.ErrMismatch) {
		t.Errorf("got %v", err)
	}
	r.wantStatus("/bin/a", "a 1", store.Unknown)
	r.refuse(".deb", 503)
	r.trust(sources...)
	r.wantStatus("/bin/a", "a 1", store.Shipped)
}
