//go:build linux

package watch

import (
	"fmt"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/store/storetest"
)

func TestRestartMakesNoHostSilent(t *testing.T) {
	onBoth(t, func(t *testing.T, r *rig) {
		good, bad := r.good("good"), r.good("bad")
		bad.Run(stray)
		before := r.await("bad", store.Bad)
		r.stop()
		r.Store.SetSilentAfter(time.Millisecond)
		r.await("good", store.Silent) // So it reads, however long no server runs.
		r.start()
		r.awaitThat("bad", "to be checked again", func(h store.Host) bool { return h.Checked.After(before.Checked) })
		good.Run(stray)
		r.await("good", store.Bad)
		r.wantStory("good", "good bad")
		r.wantStory("bad", "good bad")
		if pieces := must(r.Store.Latest(t.Context(), "good")).Pieces; len(pieces) != 2 {
			t.Errorf("got %d pieces; want the second to go on from before the restart", len(pieces))
		}
	})
}

func TestHostsGetTheirFullTimeAfterAnOutage(t *testing.T) {
	r := onSQLite(t)
	r.stop()
	r.add(r.image.Host("a"))
	r.config.Interval = time.Millisecond
	w := New(r.config)
	r.until("the host to be overdue", func() bool { return time.Since(r.host("a").Added) > 10*time.Millisecond })
	w.quiet = time.Now().Add(time.Hour)
	must(0, w.silence(t.Context()))
	r.wantStory("a", "")

	started := time.Now()
	must(0, w.start(t.Context()))
	if w.quiet.Before(started.Add(silentAfter * w.Interval)) {
		t.Errorf("silence is raised from %v after the start", w.quiet.Sub(started))
	}
	r.until("silence", func() bool { must(0, w.silence(t.Context())); return r.story("a") == "silent" })
}

func TestAnotherServerTakesOver(t *testing.T) {
	t.Parallel()
	url := storetest.Postgres(t)
	first := newRig(t, url, viaRelay)
	var hosts []*simulate.Host
	for i := range 3 {
		hosts = append(hosts, first.good(fmt.Sprint("h", i)))
	}
	second := newRig(t, url, func(r *rig) { r.config.Via = first.Via })
	first.stop()
	for _, h := range hosts {
		h.Run(stray)
	}
	for _, h := range hosts {
		second.await(h.Name, store.Bad)
		second.wantStory(h.Name, "good bad")
	}
}

func TestFaultOutlastsTheDatabaseAndAReboot(t *testing.T) {
	t.Parallel()
	database := storetest.NewServer(t)
	r := newRig(t, database.URL(t))
	h := r.good("a")
	database.Stop()
	h.Run(stray)
	r.until("the verdict to be held", func() bool { return r.Stats().Unrecorded == 1 })
	h.Reboot()
	database.Start()
	var changes []store.Change
	r.until("both verdicts", func() bool {
		changes, _ = r.Store.History(t.Context(), "a", store.Page{}) // A connection from before may fail.
		return len(changes) == 3
	})
	if changes[0].State != store.Good || changes[1].FaultCount != 1 {
		t.Errorf("the history is %+v", changes)
	}
}

func TestOvertakenFaultIsNotLost(t *testing.T) {
	for name, overtaken := range map[string]bool{"recorded": false, "reported late": true} {
		t.Run(name, func(t *testing.T) {
			r := onSQLite(t, func(r *rig) { r.config.Heartbeat = time.Hour }) // It does not notice the loss.
			h := r.good("a")
			lease := must(r.Store.Seize(t.Context(), "another", "a"))
			if overtaken {
				verdict := must(r.Outline(t.Context(), "a"))
				must(0, r.Store.Record(t.Context(), lease, store.Outcome{At: time.Now(), Verdict: verdict}))
			}
			h.Run(stray)
			r.await("a", store.Bad) // At the latest when the host has dialled again.
			r.wantStory("a", "good bad")
			if late := r.raised(kindLate); (len(late) == 1 && late[0].Faults[0].Name == stray) != overtaken {
				t.Errorf("the late alerts are %+v", late)
			}
		})
	}
}

func TestLeapOfTheClockRaisesNoSilence(t *testing.T) {
	r := onSQLite(t)
	r.stop()
	for leap, excused := range map[time.Duration]bool{time.Second: false, -24 * time.Hour: false, 24 * time.Hour: true} {
		w := New(r.config)
		w.looked = time.Now().Add(-leap).Round(0)
		must(0, w.silence(t.Context()))
		if quiet := time.Until(w.quiet); quiet > w.Interval != excused {
			t.Errorf("after a leap of %v, no silence is raised for %v", leap, quiet)
		}
	}
}
