package store

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

func TestOneFileOnManyHostsIsOneRow(t *testing.T) {
	each(t, func(f fixture) {
		ctx, x := f.t.Context(), file("x")
		for i := range 3 {
			x.Name = sml.Text(fmt.Sprint("/tmp/", i))
			f.record(f.add(fmt.Sprint("web", i)), outcome("1", x))
		}
		f.same("faults", tally(f.open()), "3/3/3")
		f.same("hosts", list(must(f.FaultHosts(ctx, f.open()[0].ID, "web0", 0)), func(s Sighting) string { return s.Host + s.Fault.Name.String() }), "web1/tmp/1 web2/tmp/2")
		f.ok(f.RemoveHost(ctx, "web2"))
		f.ok(f.Approve(ctx, x.Digest, "ops", "ours"))
		f.is(f.Approve(ctx, strings.ToUpper(x.Digest), "ops", ""), ErrExists)
		f.same("after the approval", tally(f.open()), "2/2/0")
		f.same("approved", must(f.Approved(ctx)), []string{x.Digest})
		f.ok(f.Withdraw(ctx, x.Digest, "sec", "not ours"))
		f.same("approved", len(must(f.Approved(ctx))), 0)
		f.same("on record", must(f.Approvals(ctx))[0].Withdrawn.Why, "not ours")
		f.same("revision", must(f.Revision(ctx)).Approvals, int64(2))
	})
}

func TestAFaultOutlivesARebootUntilItIsAcknowledged(t *testing.T) {
	each(t, func(f fixture) {
		l := f.add("web")
		f.record(l, outcome("1", file("x")))
		id := f.open()[0].ID
		f.record(l, tampered("2"))
		f.same("tamper hides no file", tally(f.open()), "1/1/1 1/1/1")
		f.record(l, outcome("3"))
		f.same("after the reboot", tally(f.open()), "1/0/1 1/0/1")
		f.same("the host", f.host("web").Unacknowledged, 2)
		for _, fault := range f.open() {
			f.ok(f.Acknowledge(f.t.Context(), fault.ID, "ops", "seen"))
		}
		f.same("open", len(f.open()), 0)
		f.same("who", must(f.Fault(f.t.Context(), id)).Acknowledged.Who, "ops")
		f.record(l, next("4", file("x")))
		f.same("when it is back", tally(f.open()), "1/1/1")
	})
}

func TestNamesHoldAnyBytes(t *testing.T) {
	each(t, func(f fixture) {
		const odd = "a\x00\xff%_'\"\\$1?\n"
		ctx, l := f.t.Context(), f.add("web")
		o := outcome("1", file(odd), file("plain"))
		o.Verdict.Outdated = []validator.Outdated{{Package: odd, Version: odd, Newer: odd}, {Package: "z"}}
		f.record(l, o)
		f.same("host", f.host("web").Faults[0], file(odd))
		f.same("alert", f.drain()[0].Faults[0], file(odd))
		f.same("search", list(must(f.Faults(ctx, FaultQuery{Host: "web", Search: "%_"})), func(f Fault) sml.Text { return f.Fault.Name }), sml.Text(odd).String())
		first := must(f.Faults(ctx, FaultQuery{Limit: 1}))[0]
		f.same("the next page", must(f.Faults(ctx, FaultQuery{After: first.Cursor})), f.open()[1:])
		old := must(f.Outdated(ctx, OutdatedQuery{Package: odd}))[0]
		f.same("outdated", old.Newer, sml.Text(odd))
		f.same("the next page", list(must(f.Outdated(ctx, OutdatedQuery{After: old.Cursor})), func(o Outdated) sml.Text { return o.Package }), "z")
		_, _, err := f.Touch(ctx, "a", []Checked{{HostID: l.HostID, Fence: l.Fence, Trouble: odd}})
		f.ok(err)
		f.same("trouble", f.host("web").Trouble, clean(odd))
		f.same("hosts", len(must(f.Hosts(ctx, Query{Group: odd, Search: odd, After: odd}))), 0)
		f.is(f.RemoveHost(ctx, odd), ErrNotFound)
		_, err = f.AddHost(ctx, Host{Name: odd, Key: []byte("k")})
		f.is(err, ErrInvalid)
	})
}

func TestOneHostCannotFillTheDatabase(t *testing.T) {
	each(t, func(f fixture) {
		faults := []validator.Fault{file(strings.Repeat("n", 1<<20))}
		for i := range MaxFaults + 2*faultsOfChange {
			faults = append(faults, file(fmt.Sprint(i)))
		}
		l := f.add("liar")
		f.maxEvidence = 10
		f.record(l, outcome("12345", faults...))
		f.same("rows", f.count("sightings"), MaxFaults)
		f.same("count", f.host("liar").FaultCount, len(faults))
		f.same("name", len(f.host("liar").Faults[0].Name), maxText+len("…"))
		f.record(l, tampered("too long"))
		f.same("evidence", list(f.history("liar"), func(c Change) bool { return c.HasEvidence }), "false true")

		// Nor can its many faults hide one more, which the validator lists last.
		f.record(l, next("1", append(faults, file("zz"))...))
		f.same("the alert names it", f.drain()[2].Faults[0], file("zz"))
		f.same("rows, with the tamper's", f.count("sightings"), MaxFaults+2)
		f.record(l, next("2", faults[len(faults)-1]))
		f.same("the one that had no room", must(f.Fault(f.t.Context(), faultID(faults[len(faults)-1]))).Present, 1)
		f.same("the one that has gone", must(f.Fault(f.t.Context(), faultID(file("zz")))).Unacknowledged, 1)
	})
}

func TestEvidenceAndRetention(t *testing.T) {
	each(t, func(f fixture) {
		ctx, l := f.t.Context(), f.add("web")
		for _, o := range []Outcome{
			outcome("a"), next("b"), tampered("T"), next("c", file("x")), next("d", file("x")), outcome("e"), next("f"), outcome("g"), next("h"),
		} {
			f.record(l, o)
		}
		all := func() string {
			return list(f.history("web"), func(c Change) string { return "[" + pieces(must(f.Evidence(ctx, c.ID))) + "]" })
		}
		f.same("history", all(), "[e] [a b c] [a b T] [a]")
		f.same("latest", pieces(must(f.Latest(ctx, "web"))), "g h")
		e := must(f.Evidence(ctx, f.history("web")[2].ID))
		f.same("the rest", fmt.Sprintf("%s,%s,%s,%s", e.Nonce, e.StateBefore, e.Rules, e.Key), "nonce T,state b,rules,key of web")
		f.ok(f.Prune(ctx, Retention{}))
		f.same("young changes", len(f.history("web")), 4)
		f.ok(f.Prune(ctx, Retention{Changes: 1}))
		f.same("open faults keep theirs", all(), "[e] [a b c] [a b T]")
		for _, fault := range f.open() {
			f.ok(f.Acknowledge(ctx, fault.ID, "ops", ""))
		}
		f.wait(DefaultRetention.Age + time.Hour)
		f.ok(f.Prune(ctx, Retention{}))
		f.same("the last stays", all(), "[e]")
		f.same("rows", []int{f.count("pieces"), f.count("faults"), f.count("deliveries"), f.count("webhooks")}, []int{3, 0, 1, 1})
	})
}
