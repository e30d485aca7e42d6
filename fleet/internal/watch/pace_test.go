package watch

import (
	"testing"
	"time"
)

func TestHostsAreSpreadOverTheInterval(t *testing.T) {
	start := time.Unix(1_800_000_000, 0)
	var seconds [60]int
	for id := range int64(6000) {
		p := newPace(id+1, time.Minute, hintGap)
		p.judged(start, 0, false, true)
		seconds[(p.due.Sub(start)-1)/time.Second]++
	}
	for second, n := range seconds {
		if n < 95 || n > 105 {
			t.Errorf("%d hosts are due in second %d; want about 100", n, second)
		}
	}
}

func TestHintsEarnABoundedShare(t *testing.T) {
	for name, c := range map[string]struct {
		cost     time.Duration
		fruitful bool
		most     int
	}{
		"busy":   {0, true, 7300},
		"costly": {time.Second, true, 430},
		"false":  {0, false, 70},
	} {
		start, p, n := time.Unix(1_800_000_000, 0), newPace(1, time.Minute, hintGap), 0
		for now := start; now.Sub(start) < time.Hour; now = p.rest {
			p.judged(now, c.cost, true, c.fruitful)
			n++
		}
		if n < 60 || n > c.most {
			t.Errorf("%s hints got %d attestations in an hour; want 60 to %d", name, n, c.most)
		}
	}
}

func TestGateLetsUrgentTicketsInFirst(t *testing.T) {
	g := gate{costly: room{free: 1}}
	var inside, patient, hinted, forced ticket
	if !g.ask(&inside, &g.costly, false) || g.ask(&patient, &g.costly, false) || g.ask(&hinted, &g.costly, false) || g.ask(&hinted, &g.costly, true) || g.waiting() != 2 {
		t.Fatal("the gate has not just one place")
	}
	g.force(&forced)
	if g.leave(&inside); g.waiting() != 2 {
		t.Error("a forced ticket took no place")
	}
	if g.leave(&forced); !g.admitted(&hinted) || g.admitted(&patient) {
		t.Error("the urgent ticket was not first")
	}
	g.leave(&hinted)
	if g.leave(&hinted); !g.admitted(&patient) || g.costly.free != 0 {
		t.Errorf("%d places are free at the end", g.costly.free)
	}
}

func TestALongLogGivesUpItsCheapPlace(t *testing.T) {
	g := gate{cheap: room{free: 1}}
	var long, next ticket
	if !g.ask(&long, &g.cheap, false) || g.ask(&next, &g.cheap, false) || g.waiting() != 1 {
		t.Fatal("a full gate must still have its one cheap place, and no more")
	}
	if g.force(&long); !g.admitted(&next) {
		t.Error("the next one still waits")
	}
	g.leave(&long)
	if g.leave(&next); g.cheap.free != 1 || g.costly.free != 0 {
		t.Errorf("got %d cheap and %d costly places, want 1 and 0", g.cheap.free, g.costly.free)
	}
}
