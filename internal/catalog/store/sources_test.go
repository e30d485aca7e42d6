package store_test

import (
	"crypto"
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"

	"example.com/dendro/internal/catalog/store"
)

func (s shelf) expectOffers(want string) func([]store.Wanted, error) {
	return func(wanted []store.Wanted, err error) {
		s.t.Helper()
		ok(s.t, err)
		var got []string
		for _, w := range wanted {
			got = append(got, fmt.Sprintf("%s=%s@%d", w.Name, w.Version, w.Source))
		}
		if fmt.Sprint(got) != want {
			s.t.Errorf("got the offers %v, want %s", got, want)
		}
	}
}

func TestWantedOffers(t *testing.T) {
	s := newShelf(t)
	a1, a2, a3, b, c := deb("a 1", "/a=1"), deb("a 2", "/a=2"), deb("a 3", "/a=3"), deb("b 1", "/b=b"), deb("c 1", "/c=c")
	main := listing("main", "debian", day, a1, b, c)
	ids, err := s.SetSources(main, listing("security", "debian", day, a2, b), listing("backports", "", day, a3))
	ok(t, err)
	s.expectOffers("[a=1@1 a=2@2 a=3@3 b=1@1]")(s.Wanted([]string{"b", "a", "b", "none"}))
	if got, _ := s.Wanted([]string{"c"}); !reflect.DeepEqual(got, []store.Wanted{{Offer: main.Offers[2], Source: 1}}) {
		t.Errorf("an offer came back as %+v", got)
	}
	s.add(ids[0], a1, b)
	s.expectOffers("[a=2@2]")(s.WantedOf(ids[1]))
	s.expectOffers("[a=2@2]")(s.Upgrades())
	ok(t, s.RevokePackage("c", "1"))
	s.expectOffers("[a=2@2 c=1@1]")(s.Upgrades())

	// Another file under the same version is another package.
	s.source(listing("main", "debian", day.Add(time.Hour), deb("b 1", "/b=rebuilt")))
	s.expectOffers("[b=1@1]")(s.WantedOf(ids[0]))

	other := listing("other", "", day, c)
	other.Offers[0].Algorithm, other.Offers[0].Checksum = crypto.SHA512, hashOf(crypto.SHA512, "c")
	id := s.source(other)
	s.expectOffers("[c=1@4]")(s.WantedOf(id))
	s.add(id, c)
	s.expectOffers("[]")(s.WantedOf(id))
}

func TestAFileOfTwoSourcesIsWantedOfBoth(t *testing.T) {
	s := newShelf(t)
	a2 := deb("a 2", "/a=2")
	s.source(listing("other", "other", day, a2))
	own := s.source(listing("main", "debian", day, a2))
	s.add(own, deb("a 1", "/a=1"))
	s.expectOffers("[a=2@1]")(s.Upgrades())
	s.expectOffers("[a=2@2]")(s.WantedOf(own))
	if got, _ := s.WantedOf(own); len(got[0].Mirrors) != 1 || got[0].Mirrors[0].Source != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestAnOlderIndexChangesNothing(t *testing.T) {
	s := newShelf(t)
	first := listing("main", "debian", day, deb("a 2"))
	first.ID = s.source(first)
	_, err := s.SetSources(listing("other", "", day, deb("a 3")), listing("main", "debian", day.Add(-time.Second), deb("a 1")))
	if !errors.Is(err, store.ErrOlderIndex) {
		t.Errorf("got the error %v", err)
	}
	s.source(store.Listing{Source: first.Source}) // The same index keeps its offers.
	if got, err := s.Sources(); err != nil || !reflect.DeepEqual(got, []store.Source{first.Source}) {
		t.Errorf("the sources are %+v, %v", got, err)
	}
	s.expectOffers("[a=2@1]")(s.Wanted([]string{"a"}))
}

func TestAnIndexVouchesForWhatIsHeld(t *testing.T) {
	s := newShelf(t)
	old := deb("a 1", "/a=1")
	s.add(store.Local, old)
	s.add(s.source(listing("security", "debian", day)), deb("a 2", "/a=2"))
	s.source(listing("forged", "debian", day, deb("a 1", "/a=other")))
	s.expect("/a=1: shipped a 1")
	s.source(listing("main", "debian", day, old))
	s.expect("/a=1: outdated a 1 < 2")

	// The signature that vouched stays on record after the index has moved on.
	later := listing("main", "oldstable", day.Add(time.Hour))
	later.Index.Signer = "BEEF"
	s.source(later)
	s.expect("/a=1: shipped a 1")
	e, err := s.view().ExplainName("/a")
	ok(t, err)
	if want := []store.Origin{{"apt", "main", "F00D", "Test Archive", day}, {Type: "local"}}; len(e.Matches) != 2 || !reflect.DeepEqual(e.Matches[1].Origins, want) {
		t.Errorf("the explanation is %+v", e)
	}
}

func TestGenerations(t *testing.T) {
	s, fork := newShelf(t), newShelf(t)
	s.add(store.Local, deb("a 1", "/a=a"))
	fork.add(store.Local, deb("a 1", "/a=other"))
	first := s.generation()
	for i, change := range []func(){
		func() { s.add(store.Local, deb("b 1", "/b=b")) },
		func() { s.source(listing("main", "", day, deb("b 1", "/b=b"))) },
		func() { ok(t, s.RevokeDigest(digest("a"))) },
		func() { ok(t, s.RevokePackage("c", "1")) },
	} {
		change()
		change()
		if got := s.generation().Number; got != first.Number+uint64(i)+1 {
			t.Fatalf("change %d, made twice, leads to generation %d", i, got)
		}
	}
	v := s.view()
	for g, want := range map[store.Generation]bool{first: true, v.Generation(): true, fork.generation(): false, {Number: 99}: false, {Number: v.Generation().Number}: false} {
		if got, err := v.Continues(g); got != want || err != nil {
			t.Errorf("Continues(%d) is %v, %v", g.Number, got, err)
		}
	}
}
