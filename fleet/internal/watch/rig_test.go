//go:build linux

package watch

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/store/storetest"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/cli/ruleflags"
)

const (
	stray   = "/tmp/stray"
	webhook = "the test's outbox"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// scratch is a folder with a short path, as sockets need.
var scratch string

func TestMain(m *testing.M) {
	scratch = must(os.MkdirTemp("", "watch"))
	defer os.RemoveAll(scratch)
	m.Run()
}

var dendro = sync.OnceValue(func() string {
	if out, err := exec.CommandContext(context.Background(), "go", "build", "-o", scratch, "example.com/dendro/cmd/dendro").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	return filepath.Join(scratch, "dendro")
})

// rig is a server. Its interval is an hour unless a test sets one, so only hints and changes bring verdicts.
type rig struct {
	*Watcher
	t      *testing.T
	config Config
	flags  ruleflags.Flags
	groups string
	image  *simulate.Image
	dir    string
	url    string
	stop   func()
	alerts []store.Alert
	// serving is the Watcher, for the listener, which outlasts a restart.
	serving atomic.Pointer[Watcher]
}

func newRig(t *testing.T, database string, changes ...func(*rig)) *rig {
	r := &rig{t: t, image: simulate.NewImage(5), dir: must(os.MkdirTemp(scratch, ""))}
	r.config = Config{Store: must(store.Open(t.Context(), database)), Interval: time.Hour, Heartbeat: 50 * time.Millisecond}
	t.Cleanup(func() { _ = r.config.Store.Close() })
	must(0, r.config.Store.AddWebhooks(t.Context(), webhook))
	r.flags.Policy = r.write("policy", r.image.Policy())
	for _, change := range changes {
		change(r)
	}
	r.start()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, q *http.Request) { r.serving.Load().ServeDial(w, q) }))
	t.Cleanup(func() { r.stop(); server.Close() })
	r.url = server.URL
	return r
}

func onSQLite(t *testing.T, changes ...func(*rig)) *rig {
	t.Parallel()
	return newRig(t, storetest.SQLite(t), changes...)
}

func onBoth(t *testing.T, test func(*testing.T, *rig), changes ...func(*rig)) {
	t.Parallel()
	storetest.Each(t, func(t *testing.T, url string) { test(t, newRig(t, url, changes...)) })
}

func every(interval time.Duration) func(*rig) { return func(r *rig) { r.config.Interval = interval } }

func viaRelay(r *rig) { r.config.Via = dendro() + " relay --run-dir " + r.dir + "/{}" }

func (r *rig) start() {
	r.config.Rules = must(rules.Load(r.flags, r.groups))
	r.config.Rules.Poll, r.config.Rules.Client = 20*time.Millisecond, &fetch.Client{Attempts: 1}
	r.config.Rules.Log = slog.New(slog.DiscardHandler)
	w := New(r.config)
	w.leastGap = 10 * time.Millisecond
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := w.Run(ctx); err != nil {
			r.t.Error(err)
		}
	})
	r.Watcher, r.stop = w, func() { cancel(); running.Wait() }
	r.serving.Store(w)
}

func (r *rig) write(name string, data []byte) string {
	path := filepath.Join(r.dir, name)
	must(0, os.WriteFile(path+".new", data, 0o600))
	must(0, os.Rename(path+".new", path))
	return path
}

func (r *rig) add(h *simulate.Host) *simulate.Host {
	must(r.Store.AddHost(r.t.Context(), store.Host{Name: h.Name, Key: h.Key(), Dials: r.Via == ""}))
	return h
}

// connect lets the server reach a host, in whichever way it is set up for.
func (r *rig) connect(h *simulate.Host) *simulate.Host {
	if r.Via == "" {
		r.t.Cleanup(simulate.DialAll(r.t.Context(), []*simulate.Host{h}, r.url))
	} else {
		must(0, h.Listen(r.t.Context(), filepath.Join(r.dir, h.Name)))
	}
	return h
}

// good returns a new host that has had its first verdict.
func (r *rig) good(name string) *simulate.Host {
	r.t.Helper()
	h := r.connect(r.add(r.image.Host(name)))
	r.await(name, store.Good)
	return h
}

func (r *rig) until(what string, done func() bool) {
	r.t.Helper()
	for end := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			hosts, err := r.Store.Hosts(r.t.Context(), store.Query{})
			for i := range hosts {
				hosts[i].Key = nil
			}
			r.t.Fatalf("gave up waiting for %s\n%+v\n%+v, %v", what, r.Stats(), hosts, err)
		}
	}
}

func (r *rig) host(name string) store.Host { return must(r.Store.Host(r.t.Context(), name)) }

func (r *rig) awaitThat(name, what string, holds func(store.Host) bool) (h store.Host) {
	r.t.Helper()
	r.until(name+" "+what, func() bool {
		var err error
		h, err = r.Store.Host(r.t.Context(), name)
		return err == nil && holds(h)
	})
	return h
}

func (r *rig) await(name string, state store.State) store.Host {
	r.t.Helper()
	return r.awaitThat(name, "to be "+string(state), func(h store.Host) bool { return h.State == state })
}

func (r *rig) awaitTrouble(name, text string) store.Host {
	r.t.Helper()
	return r.awaitThat(name, "to have the trouble "+text, func(h store.Host) bool { return strings.Contains(h.Trouble, text) })
}

// history returns a host's changes, the oldest first.
func (r *rig) history(name string) []store.Change {
	changes := must(r.Store.History(r.t.Context(), name, store.Page{}))
	slices.Reverse(changes)
	return changes
}

func (r *rig) story(name string) string {
	var states []string
	for _, c := range r.history(name) {
		states = append(states, string(c.State))
	}
	return strings.Join(states, " ")
}

// wantStory checks the states in a host's history, and that each raised one alert.
func (r *rig) wantStory(name, want string) {
	r.t.Helper()
	var alerted []string
	for _, a := range r.raised(store.KindVerdict) {
		if a.Host == name {
			alerted = append(alerted, string(a.State))
		}
	}
	if got := r.story(name); got != want || strings.Join(alerted, " ") != want {
		r.t.Errorf("%s has the history %q and the alerts %q; want %q", name, got, alerted, want)
	}
}

// raised returns all alerts of a kind so far.
func (r *rig) raised(kind string) []store.Alert {
	for more := true; more; {
		due := must(r.Store.ClaimDeliveries(r.t.Context(), webhook, 100, time.Hour))
		for _, d := range due {
			r.alerts = append(r.alerts, d.Alert)
			must(0, r.Store.Delivered(r.t.Context(), d))
		}
		more = len(due) > 0
	}
	return slices.DeleteFunc(slices.Clone(r.alerts), func(a store.Alert) bool { return a.Kind != kind })
}

func (r *rig) faults(name string) []store.Fault {
	return must(r.Store.Faults(r.t.Context(), store.FaultQuery{Host: name}))
}
