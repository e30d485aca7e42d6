package store_test

import (
	"errors"
	"testing"
	"time"

	"example.com/dendro/internal/catalog/store"
)

func (s shelf) remove(source int64, fate store.Fate, wantOwn int) {
	s.t.Helper()
	if own, err := s.RemoveSource(source, fate); err != nil || own != wantOwn {
		s.t.Fatalf("got %d packages and %v, want %d", own, err, wantOwn)
	}
}

func TestARemovedSourceKeepsItsPackagesIfAsked(t *testing.T) {
	s := newShelf(t)
	l := listing("old", "debian", day, deb("offered 1"))
	id := s.source(l)
	s.add(id, deb("a 1", "/a=1"))
	before := s.generation()
	if own, err := s.RemoveSource(id, store.Undecided); own != 1 || !errors.Is(err, store.ErrUndecided) {
		t.Errorf("got %d, %v", own, err)
	}
	s.expectOffers("[offered=1@1]")(s.WantedOf(id))
	s.remove(id, store.Keep, 1)
	s.expectOffers("[]")(s.WantedOf(id))
	if s.generation() != before {
		t.Error("no finding has changed, but the generation has")
	}
	s.add(s.source(listing("new", "debian", day)), deb("a 2", "/a=2"))
	s.expect("/a=1: outdated a 1 < 2")

	// An update that began before the removal does not undo it.
	l.Refresh = true
	_, err := s.SetSources(l)
	refused(t, err, "removed")
	refused(t, s.Add(id, deb("late 1", "/late=1")), "removed")

	// Adding it again starts afresh, even with an older index.
	if again := s.source(listing("old", "debian", day.Add(-time.Hour), deb("offered 1"))); again != id {
		t.Errorf("the source came back as %d", again)
	}
	s.expectOffers("[offered=1@1]")(s.WantedOf(id))
}

func TestDroppedPackagesPassNothing(t *testing.T) {
	s := newShelf(t)
	shared, byHand := deb("shared 1", "/shared=s"), deb("mine 1", "/mine=m")
	good, bad := s.source(listing("good", "debian", day, shared)), s.source(listing("bad", "debian", day))
	s.add(good, deb("a 1", "/a=1"), deb("xz 1", "/xz=xz1", "/spared=spared"))
	s.add(store.Local, byHand)
	s.add(bad, shared, byHand, deb("worm 1", "/worm=worm"), deb("a 2", "/a=2"), deb("xz 2", "/spared=spared"), deb("linux 1", "/vmlinuz=kernel=pe"))
	ok(t, errors.Join(s.RevokePackage("xz", "1"), s.RevokePackage("worm", "1")))
	s.expect("/a=1: outdated a 1 < 2", "/spared=spared: shipped xz 2")
	before := s.generation()

	s.remove(bad, store.Keep, 3)
	s.remove(bad, store.Drop, 3)
	s.add(good, deb("next 1", "/n1=n1", "/n2=n2", "/n3=n3")) // It takes the rows that became free.
	s.expect("/a=1: shipped a 1", "/a=2: unknown of a", "/vmlinuz=kernel: unknown", "/shared=s: shipped shared 1", "/mine=m: shipped mine 1",
		"/spared=spared: revoked xz 1", "/worm=worm: revoked worm 1")
	v := s.view()
	if shipped, err := v.Shipped(digest("pe")); shipped || err != nil {
		t.Errorf("a dropped kernel boots: %v", err)
	}
	if continues, err := v.Continues(before); continues || err != nil {
		t.Errorf("a state with dropped rows continues: %v", err)
	}
	if e, err := v.ExplainName("/shared"); err != nil || len(e.Matches[0].Origins) != 1 {
		t.Errorf("the explanation is %+v, %v", e, err)
	}
}
