package store

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/store/storetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func TestOnlyAChangeOfVerdictRaisesAnAlert(t *testing.T) {
	each(t, func(f fixture) {
		l := f.add("web")
		f.same("a new host", f.host("web").State, Silent)
		notice := func(text sml.Text) Outcome {
			o := next("n")
			o.Verdict.OK, o.Verdict.Notices = false, []validator.Notice{{Code: "lost", Text: text, Fails: true}}
			return o
		}
		level := next("3")
		level.Verdict.Assurance = "sealed"
		for _, o := range []Outcome{
			outcome("1"), next("2"), level, next("4", file("x")), next("5", file("x")), next("6", file("x"), file("y")),
			next("7", file("y"), file("x")), tampered("8"), tampered("9"), notice("one"), notice("two"), outcome("10"),
		} {
			f.record(l, o)
			f.same("assurance", f.host("web").Assurance, o.Verdict.Assurance)
		}
		alerts := f.drain()
		f.same("alerts", states(alerts), "good bad bad bad bad good")
		f.same("the new fault first", alerts[2].Faults, []validator.Fault{file("y"), file("x")})
		f.same("other reasons", alerts[4].Why, []string{"notice lost: one"})
		f.same("history", len(f.history("web")), 6)
		again := must(f.Seize(f.t.Context(), "a", "web"))
		l.Fence++
		f.same("the lease", again, *l)
	})
}

func TestAnOldOwnerChangesNothing(t *testing.T) {
	each(t, func(f fixture) {
		ctx := f.t.Context()
		old := f.add("web")
		f.record(old, outcome("1", file("x")))
		current := must(f.Seize(ctx, "b", "web"))
		f.is(f.Record(ctx, *old, outcome("2")), ErrStale)
		stale, _, err := f.Touch(ctx, "a", []Checked{{HostID: old.HostID, Fence: old.Fence, Trouble: "gone"}})
		f.ok(err)
		f.same("stale", stale, []int64{old.HostID})
		f.ok(f.Release(ctx, *old))
		f.same("the host", fmt.Sprint(f.host("web").State, f.host("web").Trouble), "bad")

		before := current
		f.record(&current, next("3", file("x")))
		f.is(f.Record(ctx, before, outcome("4")), ErrStale)

		f.ok(f.RemoveHost(ctx, "web"))
		f.add("web")
		f.is(f.Record(ctx, current, outcome("5")), ErrStale)
		f.is(f.Record(ctx, Lease{HostID: 99}, outcome("5")), ErrStale)
	})
}

func TestARepeatAfterAnUnknownCommitDoesNothing(t *testing.T) {
	each(t, func(f fixture) {
		l, o := f.add("web"), outcome("1", file("x"))
		f.ok(f.Record(f.t.Context(), *l, o))
		f.ok(f.Record(f.t.Context(), *l, o))
		must(f.Seize(f.t.Context(), "b", "web"))
		f.ok(f.Record(f.t.Context(), *l, o))
		f.same("alerts", states(f.drain()), "bad")
		f.same("faults", tally(f.open()), "1/1/1")
	})
}

func TestAVerdictAndItsAlertCommitTogether(t *testing.T) {
	each(t, func(f fixture) {
		l, o := f.add("web"), outcome("1", file("x"))
		f.sql(`ALTER TABLE deliveries RENAME TO broken`)
		if f.Record(f.t.Context(), *l, o) == nil {
			f.t.Fatal("recorded without an outbox")
		}
		f.same("rows", f.count("changes")+f.count("pieces")+f.count("faults")+int(f.host("web").Seq), 0)
		f.sql(`ALTER TABLE broken RENAME TO deliveries`)
		f.record(l, o)
		f.same("alerts", states(f.drain()), "bad")
	})
}

func TestAFailingJobSparesThoseInItsCommit(t *testing.T) {
	each(t, func(f fixture) {
		var jobs []*job
		more := make(chan *job, 3)
		for _, statement := range []string{`INSERT INTO webhooks VALUES ('1', 0)`, `nonsense`, `INSERT INTO webhooks VALUES ('2', 0)`} {
			jobs = append(jobs, &job{do: func(c *conn) error { c.exec(statement); return nil }, done: make(chan struct{})})
			more <- jobs[len(jobs)-1]
		}
		for len(more) > 0 {
			f.finish(f.t.Context(), <-more, more)
		}
		f.same("failures", list(jobs, func(j *job) bool { return j.err != nil }), "false true false")
		f.same("rows", f.count("webhooks"), 3)
	})
}

func TestSilence(t *testing.T) {
	each(t, func(f fixture) {
		ctx := f.t.Context()
		quiet, alive, _ := f.add("quiet"), f.add("alive"), f.add("never")
		f.record(quiet, outcome("1", file("x")))
		f.record(alive, outcome("1"))
		f.ok(f.Silence(ctx, 3*time.Minute))
		f.same("alerts", states(f.drain()), "bad good")
		touch := func(checked ...Checked) []int64 {
			stale, silent, err := f.Touch(ctx, "a", checked)
			f.ok(err)
			f.same("stale", len(stale), 0)
			return silent
		}

		f.wait(time.Hour)
		touch(Checked{alive.HostID, alive.Fence, time.Now(), ""}, Checked{alive.HostID, alive.Fence, time.Time{}, "slow"},
			Checked{quiet.HostID, quiet.Fence, time.Now(), "no route"})
		f.same("counts before Silence", must(f.Counts(ctx)), Counts{Good: 1, Silent: 2, Faults: 1, Unacknowledged: 1})
		f.same("state before Silence", f.host("quiet").State, Silent)
		f.same("bad hosts", len(must(f.Hosts(ctx, Query{State: Bad}))), 0)

		f.ok(f.Silence(ctx, 3*time.Minute))
		f.ok(f.Silence(ctx, 3*time.Minute))
		f.same("alerts", list(f.drain(), func(a Alert) string { return fmt.Sprintf("%s:%s:%d:%s", a.Host, a.State, len(a.Faults), a.Message) }),
			"quiet:silent:1:no route never:silent:0:")
		_, err := f.Evidence(ctx, f.history("quiet")[0].ID)
		f.is(err, ErrNoEvidence)

		f.same("needs Record", touch(Checked{quiet.HostID, quiet.Fence, time.Now(), ""}), []int64{quiet.HostID})
		f.same("after Touch", f.host("quiet").State, Silent)
		f.record(quiet, next("2", file("x")))
		f.same("alerts", states(f.drain()), "bad")
		f.same("faults", tally(f.open()), "1/1/1")
	})
}

func TestARestartOfPostgreSQLLosesAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	server := storetest.NewServer(t)
	f := newFixture(t, server.URL(t))
	const hosts, changes = 4, 10
	var all sync.WaitGroup
	midway := make(chan struct{}, hosts)
	for i := range hosts {
		l := f.add(fmt.Sprint("web", i))
		all.Go(func() {
			for n := range changes {
				o := outcome("p", file(fmt.Sprint(n)))
				for err := f.Record(t.Context(), *l, o); err != nil; err = f.Record(t.Context(), *l, o) {
					if errors.Is(err, ErrStale) || t.Failed() {
						t.Error(err)
						break
					}
					time.Sleep(10 * time.Millisecond)
				}
				if *l = l.After(o); n == 0 {
					midway <- struct{}{}
				}
			}
		})
	}
	<-midway
	server.Stop()
	server.Start()
	all.Wait()
	f = newFixture(t, f.url)
	f.same("alerts", len(f.drain()), hosts*changes)
	f.same("faults", f.count("faults WHERE hosts = 4"), changes)
}

func TestAClockThatIsSetBackHidesNoSilence(t *testing.T) {
	each(t, func(f fixture) {
		ctx := f.t.Context()
		f.record(f.add("dead"), outcome("1"))
		f.ok(f.Failed(ctx, must(f.ClaimDeliveries(ctx, hook, 1, time.Second))[0], time.Second))
		f.wait(-24 * time.Hour)
		f.ok(f.Silence(ctx, 3*time.Minute))
		f.same("no false alarm", f.host("dead").State, Good)
		f.wait(4 * time.Minute)
		f.same("three intervals later", f.host("dead").State, Silent)
		f.ok(f.Silence(ctx, 3*time.Minute))
		f.same("alerts", states(f.drain()), "good silent")

		f.ok(f.Raise(ctx, Alert{}))
		f.wait(-24 * time.Hour)
		f.ok(f.Prune(ctx, Retention{}))
		f.same("alerts while all hosts are silent", len(f.drain()), 1)
	})
}
