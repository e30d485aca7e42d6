package store

import (
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/store/storetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const hook = "https://hooks.example/secret-path"

// fixture is a store with a webhook, whose calls fail the test.
type fixture struct {
	*Store
	t   *testing.T
	url string
}

func each(t *testing.T, test func(f fixture)) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, url string) { test(newFixture(t, url)) })
}

func newFixture(t *testing.T, url string) fixture {
	t.Helper()
	s, err := Open(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	f := fixture{s, t, url}
	f.ok(s.AddWebhooks(t.Context(), hook))
	return f
}

func (f fixture) ok(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f fixture) is(err, want error) {
	f.t.Helper()
	if !errors.Is(err, want) {
		f.t.Fatalf("got the error %v, want %v", err, want)
	}
}

func (f fixture) same(what string, got, want any) {
	f.t.Helper()
	if !reflect.DeepEqual(got, want) {
		f.t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// wait moves the store's clock on, until PostgreSQL's is read again.
func (f fixture) wait(d time.Duration) { f.skew.Add(d.Milliseconds()) }

func (f fixture) add(name string) *Lease {
	must(f.AddHost(f.t.Context(), Host{Name: name, Key: []byte("key of " + name)}))
	return new(must(f.Seize(f.t.Context(), "a", name)))
}

func (f fixture) record(l *Lease, o Outcome) {
	f.t.Helper()
	f.ok(f.Record(f.t.Context(), *l, o))
	*l = l.After(o)
}

func (f fixture) host(name string) Host { return must(f.Host(f.t.Context(), name)) }

func (f fixture) history(name string) []Change { return must(f.History(f.t.Context(), name, Page{})) }

func (f fixture) open() []Fault { return must(f.Faults(f.t.Context(), FaultQuery{})) }

// drain delivers all alerts.
func (f fixture) drain() (alerts []Alert) {
	for {
		claimed := must(f.ClaimDeliveries(f.t.Context(), hook, 100, time.Hour))
		if len(claimed) == 0 {
			return alerts
		}
		for _, d := range claimed {
			alerts = append(alerts, d.Alert)
			f.ok(f.Delivered(f.t.Context(), d))
		}
	}
}

func (f fixture) sql(statement string) {
	f.t.Helper()
	f.ok(f.tx(f.t.Context(), func(c *conn) error { c.script(statement); return nil }))
}

func (f fixture) count(table string) (n int) {
	f.t.Helper()
	f.ok(f.read(f.t.Context(), func(c *conn) error { c.get(`SELECT count(*) FROM `+table, nil, &n); return nil }))
	return n
}

func file(name string) validator.Fault {
	return validator.Fault{Name: sml.Text(name), Digest: "sha256:" + hashOf([]byte(name)), Reason: validator.ReasonNew}
}

// outcome has a whole piece of evidence.
func outcome(piece string, faults ...validator.Fault) Outcome {
	return Outcome{
		At: time.Now(), Verdict: &validator.Verdict{OK: len(faults) == 0, Assurance: sml.Open, Faults: faults},
		State: []byte("state " + piece), Piece: []byte(piece), Whole: true, Nonce: []byte("nonce " + piece), Rules: []byte("rules"),
	}
}

// next has a piece that follows the last.
func next(piece string, faults ...validator.Fault) Outcome {
	o := outcome(piece, faults...)
	o.Whole = false
	return o
}

func tampered(piece string) Outcome {
	o := next(piece)
	o.State, o.Verdict.OK, o.Verdict.Tamper = nil, false, []validator.Tamper{{Check: validator.CheckHistory, Detail: "in " + piece}}
	return o
}

// list joins one thing of each row.
func list[T, U any](rows []T, part func(T) U) (text string) {
	for _, row := range rows {
		text += fmt.Sprint(part(row), " ")
	}
	return text[:max(len(text)-1, 0)]
}

func states(alerts []Alert) string { return list(alerts, func(a Alert) State { return a.State }) }

func pieces(e Evidence) string { return list(e.Pieces, func(p []byte) string { return string(p) }) }

func tally(faults []Fault) string {
	return list(faults, func(f Fault) string { return fmt.Sprintf("%d/%d/%d", f.Hosts, f.Present, f.Unacknowledged) })
}
