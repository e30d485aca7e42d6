package store

import (
	"fmt"
	"testing"
	"time"
)

func TestServersShareHostsAndTakeOver(t *testing.T) {
	each(t, func(f fixture) {
		ctx := f.t.Context()
		claim := func(server string) int { return len(must(f.Claim(ctx, server, 100))) }
		for _, server := range []string{"a", "b"} {
			f.ok(f.Heartbeat(ctx, server, time.Hour))
			claim(server)
		}
		for i := range 5 {
			must(f.AddHost(ctx, Host{Name: fmt.Sprint(i), Key: []byte("k"), Dials: i == 0}))
		}
		f.same("shares", []int{claim("a"), claim("a"), claim("b")}, []int{2, 0, 2})
		old := must(f.Owned(ctx, "b"))[0]
		f.sql(`UPDATE servers SET expires = 1`)
		f.ok(f.Heartbeat(ctx, "a", time.Hour))
		f.same("just after an outage", claim("a"), 0)
		f.sql(`UPDATE servers SET patient = 1`)
		f.same("once the other stays away", claim("a"), 2)
		f.is(f.Record(ctx, old, outcome("1")), ErrStale)
		f.ok(f.Leave(ctx, "a"))
		f.same("after Leave", claim("c"), 4)
	})
}

func TestDeliveriesComeInOrderForEachHost(t *testing.T) {
	each(t, func(f fixture) {
		ctx, alerted := f.t.Context(), f.Alerted()
		f.ok(f.AddWebhooks(ctx, "other"))
		for _, id := range []string{"a1", "a2", "b1", "a3"} {
			f.ok(f.Raise(ctx, Alert{ID: id, Host: id[:1]}))
		}
		<-alerted
		ids := func(d []Delivery) string { return list(d, func(d Delivery) string { return d.Alert.ID }) }
		claim := func() []Delivery { return must(f.ClaimDeliveries(ctx, hook, 9, time.Hour)) }
		first := claim()
		f.same("the oldest", ids(first), "a1 b1")
		f.same("while leased", ids(claim()), "")
		f.ok(f.Failed(ctx, first[0], 0))
		f.ok(f.Delivered(ctx, first[1]))
		f.same("after a failure", ids(claim()), "a1")
		f.wait(2 * time.Hour)
		third := claim()[0]
		f.same("after a crash", third.Attempts, 3)
		f.ok(f.Delivered(ctx, first[0]))
		f.same("while a later try runs", ids(claim()), "")
		f.ok(f.Delivered(ctx, third))
		f.same("the rest", list(f.drain(), func(a Alert) string { return a.ID }), "a2 a3")
		f.same("the other webhook", must(f.Backlog(ctx, "")).Count, 4)

		f.ok(f.Raise(ctx, Alert{ID: "a4", Host: "a"}))
		f.ok(f.Prune(ctx, Retention{Undelivered: time.Hour}))
		f.same("behind alerts that were given up", ids(must(f.ClaimDeliveries(ctx, "other", 9, time.Hour))[:1]), "a4")
	})
}

func TestAWebhookIsToldOnceThatAlertsWereGivenUp(t *testing.T) {
	each(t, func(f fixture) {
		ctx := f.t.Context()
		for _, host := range []string{"web", "", "db"} {
			f.ok(f.Raise(ctx, Alert{Host: host, Message: `"kind":"dropped"`}))
			f.wait(DefaultRetention.Undelivered + time.Hour)
			f.ok(f.Prune(ctx, Retention{}))
			f.ok(f.AddWebhooks(ctx, "later"))
			if host == "web" {
				f.same("for a webhook that has missed nothing", must(f.Backlog(ctx, "later")).Count, 0)
			}
		}
		f.same("alerts", list(f.drain(), func(a Alert) string { return a.Kind }), KindDropped)
		f.ok(f.Prune(ctx, Retention{}))
		f.same("afterwards", len(f.drain()), 0)
	})
}

func TestJoins(t *testing.T) {
	each(t, func(f fixture) {
		ctx := f.t.Context()
		ask := func(key string) error { return f.AskToJoin(ctx, Join{Name: "web", Key: []byte(key)}) }
		for _, key := range []string{"1", "2", "1", "3"} {
			f.ok(ask(key))
		}
		joins := must(f.Joins(ctx))
		f.same("requests", len(joins), 3)
		f.ok(f.RefuseJoin(ctx, joins[1].ID))
		f.is(ask("2"), ErrRefused)
		f.same("admitted", must(f.AdmitJoin(ctx, joins[0].ID, "lab")), f.host("web"))
		f.same("key", string(f.host("web").Key), "1")
		f.same("requests", f.count("joins"), 0)
		f.is(ask("3"), ErrExists)
	})
}

func TestOneMachineCannotFillTheJoins(t *testing.T) {
	each(t, func(f fixture) {
		ask := func(from string) error {
			return f.AskToJoin(f.t.Context(), Join{Name: "web", Key: []byte(from), From: from})
		}
		must(f.writer.Exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)
			INSERT INTO joins (name, pem_hash, pem, address, note, first_seen, last_seen) SELECT 'x' || i, 'hash', 'key', '192.0.2.1:' || i, '', 1, 1 FROM n`))
		f.is(ask("192.0.2.1:5000"), ErrFull)
		f.ok(ask("192.0.2.2:5000"))
		f.is(ask("192.0.2.1:5001"), ErrFull)
		f.same("requests", f.count("joins"), MaxJoins)
	})
}

func TestTokensAndSessions(t *testing.T) {
	each(t, func(f fixture) {
		ctx := f.t.Context()
		fails := func(_ Token, err error) { f.t.Helper(); f.is(err, ErrNotFound) }
		secret := must(f.AddToken(ctx, "viewer", true))
		f.same("read-only", must(f.CheckToken(ctx, secret)).ReadOnly, true)
		fails(f.CheckToken(ctx, hashOf([]byte(secret))))
		f.ok(f.SetToken(ctx, "file", "one", false))
		session, short := must(f.AddSession(ctx, "file", time.Hour)), must(f.AddSession(ctx, "file", time.Minute))
		f.ok(f.SetToken(ctx, "file", "one", false))
		f.wait(time.Minute)
		f.same("session", must(f.CheckSession(ctx, session)).Name, "file")
		fails(f.CheckSession(ctx, short))
		f.ok(f.SetToken(ctx, "file", "two", false))
		fails(f.CheckToken(ctx, "one"))
		fails(f.CheckSession(ctx, session))
		f.same("secret", must(f.Secret(ctx, "k")), must(newFixture(f.t, f.url).Secret(ctx, "k")))
	})
}
