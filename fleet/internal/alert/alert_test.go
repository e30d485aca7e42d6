package alert

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/store/storetest"
	"example.com/dendro/validator"
)

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, url string) *store.Store {
	t.Helper()
	s, err := store.Open(t.Context(), url)
	ok(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

type request struct {
	store.Alert
	header http.Header
	body   []byte
}

// receiver is a webhook. It keeps the requests that answer has let pass with 2xx.
type receiver struct {
	url   string
	taken chan request
}

func receive(t *testing.T, answer func(context.Context, request) int) receiver {
	taken := make(chan request, 100)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		got := request{header: r.Header}
		got.body, _ = io.ReadAll(r.Body)
		if err := json.Unmarshal(got.body, &got.Alert); err != nil {
			t.Errorf("%q: %v", got.body, err)
		}
		status := answer(r.Context(), got)
		if status/100 == 2 {
			taken <- got
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	}))
	t.Cleanup(server.Close)
	return receiver{server.URL, taken}
}

func accept(context.Context, request) int { return http.StatusNoContent }

func hang(ctx context.Context, _ request) int {
	<-ctx.Done()
	return http.StatusGatewayTimeout
}

func next[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case value := <-c:
		return value
	case <-time.After(time.Minute):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func start(t *testing.T, c Config) (sender *Sender, stop func()) {
	t.Helper()
	if c.Retry == 0 {
		c.Retry, c.MaxRetry = time.Millisecond, 10*time.Millisecond
	}
	sender, err := New(t.Context(), c)
	ok(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = sender.Run(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return sender, stop
}

// host adds one. Each call of the result changes its verdict: to bad, to good, and so on.
func host(t *testing.T, s *store.Store, name string) (flip func()) {
	t.Helper()
	_, err := s.AddHost(t.Context(), store.Host{Name: name, Key: []byte("key")})
	ok(t, err)
	ok(t, s.Heartbeat(t.Context(), "server", time.Hour))
	lease, err := s.Seize(t.Context(), "server", name)
	ok(t, err)
	good := true
	return func() {
		t.Helper()
		good = !good
		o := store.Outcome{At: time.Now(), Verdict: &validator.Verdict{OK: good}}
		if !good {
			o.Verdict.Faults = []validator.Fault{{Name: "/tmp/stray", Digest: "sha256:" + strings.Repeat("ab", 32), Reason: validator.ReasonNew}}
		}
		ok(t, s.Record(t.Context(), lease, o))
		lease = lease.After(o)
	}
}

func TestACommitIsSignedAndSentWithoutPolling(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		s, hook := open(t, url), receive(t, accept)
		address := strings.Replace(hook.url, "//", "//me:pw@", 1)
		sender, _ := start(t, Config{Store: s, URLs: []string{address, address}, Poll: time.Hour})
		if n := len(sender.Stats(t.Context())); n != 1 {
			t.Errorf("a URL that is given twice makes %d webhooks", n)
		}
		secret, err := StoredSecret(t.Context(), s)
		ok(t, err)
		library, err := standard.NewWebhook(secret)
		ok(t, err)
		flip := host(t, s, "web1")
		for _, want := range [][]string{{`"state":"bad"`, `"faults":[{"name":"/tmp/stray"`}, {`"state":"good"`, `"faults":[]`}} {
			flip()
			got := next(t, hook.taken)
			ok(t, library.Verify(got.body, got.header))
			for _, part := range append(want, `"host":"web1"`, `"tamper":[]`, `"id":"`+got.header.Get("Webhook-Id")+`"`) {
				if !bytes.Contains(got.body, []byte(part)) {
					t.Errorf("%s lacks %s", got.body, part)
				}
			}
			if got.header.Get("Authorization") != "Basic bWU6cHc=" || got.header.Get("Content-Type") != "application/json" {
				t.Errorf("the headers are %v", got.header)
			}
		}
	})
}

func TestOrderHoldsThroughFailuresAndServers(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		var tried sync.Map
		hook := receive(t, func(_ context.Context, r request) int {
			if _, again := tried.LoadOrStore(r.ID, true); !again && r.State == store.Bad || r.Host == "refused" {
				return http.StatusBadRequest
			}
			return http.StatusOK
		})
		s := open(t, url)
		other := s
		if s.Shared() {
			other = open(t, url)
		}
		start(t, Config{Store: s, URLs: []string{hook.url}, Retry: 20 * time.Millisecond})
		start(t, Config{Store: other, URLs: []string{hook.url}, Retry: 20 * time.Millisecond, Poll: 20 * time.Millisecond})
		host(t, s, "refused")()
		a, b := host(t, s, "a"), host(t, s, "b")
		for range 4 {
			a()
			b()
		}
		last := map[string]int64{}
		for range 8 {
			got := next(t, hook.taken)
			if got.Change <= last[got.Host] {
				t.Errorf("%s: change %d came after %d", got.Host, got.Change, last[got.Host])
			}
			last[got.Host] = got.Change
		}
	})
}

func TestAWebhookHoldsUpNoOther(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		dead := func(context.Context, request) int { return http.StatusServiceUnavailable }
		s, hook := open(t, url), receive(t, accept)
		start(t, Config{Store: s, URLs: []string{receive(t, hang).url, receive(t, dead).url, hook.url}, Timeout: time.Hour, Retry: time.Hour})
		flip := host(t, s, "web1")
		for _, want := range []store.State{store.Bad, store.Good, store.Bad} {
			flip()
			if got := next(t, hook.taken).State; got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	})
}

func TestARestartRepeatsATryThatWasCutShort(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		var tries atomic.Int64
		first := make(chan string, 1)
		hook := receive(t, func(ctx context.Context, r request) int {
			if tries.Add(1) > 1 {
				return http.StatusOK
			}
			first <- r.ID
			return hang(ctx, r)
		})
		s := open(t, url)
		_, stop := start(t, Config{Store: s, URLs: []string{hook.url}, Timeout: time.Hour})
		host(t, s, "web1")()
		id := next(t, first)
		stop()
		ok(t, s.Close())
		start(t, Config{Store: open(t, url), URLs: []string{hook.url}})
		if got := next(t, hook.taken).ID; got != id {
			t.Errorf("got alert %s, want %s", got, id)
		}
	})
}

func TestTheTryOfADeadServerIsRepeated(t *testing.T) {
	storetest.Each(t, func(t *testing.T, url string) {
		s, hook := open(t, url), receive(t, accept)
		ok(t, s.AddWebhooks(t.Context(), hook.url))
		host(t, s, "web1")()
		lost, err := s.ClaimDeliveries(t.Context(), hook.url, 1, 100*time.Millisecond)
		ok(t, err)
		start(t, Config{Store: s, URLs: []string{hook.url}, Poll: 20 * time.Millisecond})
		if got := next(t, hook.taken).ID; len(lost) != 1 || got != lost[0].Alert.ID {
			t.Errorf("got alert %s, want that of %v", got, lost)
		}
	})
}

func TestARedirectIsAFailureAndTheLogKeepsSecrets(t *testing.T) {
	var tries atomic.Int64
	hook := receive(t, func(_ context.Context, r request) int {
		if r.header.Get("Referer") != "" {
			t.Error("a redirect was followed")
		}
		if tries.Add(1) <= 3 {
			return http.StatusTemporaryRedirect
		}
		return http.StatusOK
	})
	var log bytes.Buffer
	s := open(t, storetest.SQLite(t))
	sender, stop := start(t, Config{Store: s, URLs: []string{hook.url + "/hunter2?k=hunter2"}, Log: slog.New(slog.NewTextHandler(&log, nil))})
	ok(t, s.Raise(t.Context(), store.Alert{Kind: "rules", Message: "broken"}))
	next(t, hook.taken)
	stop()
	if failed := sender.Stats(t.Context())[0].Failed; failed != 3 {
		t.Errorf("%d tries failed, want 3", failed)
	}
	if text := log.String(); strings.Count(text, "redirects are not followed") != 1 || strings.Contains(text, "hunter2") {
		t.Errorf("the log is:\n%s", text)
	}
}

func TestErrorsKeepSecrets(t *testing.T) {
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		conn, _, _ := http.NewResponseController(w).Hijack()
		fmt.Fprintf(conn, "POST %s HTTP/1.1\r\n\r\n", r.URL)
		conn.Close()
	}))
	defer echo.Close()
	untrusted := httptest.NewUnstartedServer(nil)
	untrusted.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	untrusted.StartTLS()
	defer untrusted.Close()
	for address, want := range map[string]string{
		echo.URL: "protocol", untrusted.URL: "certificate", receive(t, hang).url: "in time",
		"chat.invalid": "not a URL", "ftp://chat.invalid": "not a URL", "https://": "not a URL", "https://a b": "not a URL",
	} {
		timeout := time.Minute
		if want == "in time" {
			timeout = 20 * time.Millisecond
		}
		ctx, cancel := context.WithTimeout(t.Context(), timeout)
		to, err := newTarget(address+"/hunter2", 1)
		if err == nil {
			err = to.post(ctx, store.Alert{}, nil)
		}
		cancel()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}
}

func TestBackoff(t *testing.T) {
	var got []time.Duration
	for _, tries := range []int{1, 2, 3, 6, 7, 1 << 30} {
		got = append(got, backoff(250, 10000, tries))
	}
	if want := []time.Duration{250, 500, 1000, 8000, 10000, 10000}; !slices.Equal(got, want) {
		t.Errorf("got %d, want %d", got, want)
	}
}
