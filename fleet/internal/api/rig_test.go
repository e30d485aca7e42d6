package api

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"example.com/dendro/fleet/internal/ear"
	"example.com/dendro/fleet/internal/metrics"
	"example.com/dendro/fleet/internal/page"
	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/simulate"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/watch"
	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/internal/testkit/openapitest"
)

const adminToken = "the-token-of-the-file"

// rig is a whole server, and a client that holds each exchange against the description.
type rig struct {
	*testing.T
	*store.Store
	url   string
	image *simulate.Image
	doc   *openapi3.T
	// header goes with each request.
	header http.Header
	// paths finds a request's route, and seen has those that have succeeded.
	paths *http.ServeMux
	seen  map[string]bool
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func newRig(t *testing.T, database string, secure bool) *rig {
	r := &rig{T: t, image: simulate.NewImage(3), doc: openapitest.Load(t, descriptionFile), header: bearer(adminToken), paths: http.NewServeMux(), seen: map[string]bool{}}
	for path := range r.doc.Paths.Map() {
		r.paths.Handle(path, http.NotFoundHandler())
	}
	var flags ruleflags.Flags
	flags.Policy, flags.Require = filepath.Join(t.TempDir(), "policy"), "open"
	r.must(os.WriteFile(flags.Policy, r.image.Policy(), 0o600))
	groups := filepath.Join(filepath.Dir(flags.Policy), "groups.toml")
	r.must(os.WriteFile(groups, []byte("[lab]\npolicy = 'policy'\n"), 0o600))
	set, err := rules.Load(flags, groups)
	r.must(err)
	r.Store, err = store.Open(t.Context(), database)
	r.must(err)
	t.Cleanup(func() { _ = r.Close() })
	log := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	watcher := watch.New(watch.Config{Store: r.Store, Rules: set, Interval: time.Hour, Heartbeat: 200 * time.Millisecond, Log: log})
	signer, err := ear.New(t.Context(), r.Store, time.Hour)
	r.must(err)
	handler, err := New(t.Context(), Config{
		Store: r.Store, Rules: set, Watcher: watcher, Signer: signer, Token: adminToken, Secure: secure, Log: log,
		Page: page.Handler(), Metrics: metrics.Handler(metrics.Config{Store: r.Store}),
	})
	r.must(err)
	server, ended := httptest.NewServer(handler), make(chan error)
	go func() { ended <- watcher.Run(t.Context()) }()
	t.Cleanup(func() {
		server.Close()
		r.must(<-ended)
	})
	r.url = server.URL
	return r
}

func bearer(token string) http.Header { return http.Header{"Authorization": {"Bearer " + token}} }

// as returns the rig with other credentials.
func (r *rig) as(header http.Header) *rig {
	other := *r
	other.header = header
	return &other
}

// do sends "METHOD PATH", wants this status, and returns the reply.
func (r *rig) do(want int, line, body string) ([]byte, http.Header) {
	r.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(r.Context(), method, r.url+path, strings.NewReader(body))
	r.must(err)
	request.Header = r.header.Clone()
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	r.must(err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	r.must(err)
	if response.StatusCode != want {
		r.Fatalf("%s %.100s: got %d, want %d: %.300s", line, body, response.StatusCode, want, reply)
	}
	_, pattern := r.paths.Handler(request)
	if item := r.doc.Paths.Value(pattern); item != nil && item.GetOperation(method) != nil {
		route := &routers.Route{Spec: r.doc, Path: pattern, PathItem: item, Method: method, Operation: item.GetOperation(method)}
		r.must(openapi3filter.ValidateResponse(context.Background(), &openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route},
			Status:                 want, Header: response.Header, Body: io.NopCloser(bytes.NewReader(reply)),
		}))
		if route.Operation.Responses.Status(want) != nil {
			r.seen[method+" "+pattern] = true
		}
	}
	return reply, response.Header
}

// refuses wants an error that says this.
func (r *rig) refuses(want int, line, body, says string) {
	r.Helper()
	if got := get[Error](r, want, line, body); !strings.Contains(got.Error, says) {
		r.Errorf("%s %.100s: got %q, want %q in it", line, body, got.Error, says)
	}
}

func get[Reply any](r *rig, want int, line, body string) (reply Reply) {
	r.Helper()
	data, _ := r.do(want, line, body)
	r.must(json.Unmarshal(data, &reply))
	return reply
}

// until asks for a path until the reply will do.
func until[Reply any](r *rig, path string, will func(Reply) bool) Reply {
	r.Helper()
	for end := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if reply := get[Reply](r, http.StatusOK, "GET "+path, ""); will(reply) {
			return reply
		} else if time.Now().After(end) {
			r.Fatalf("%s stays at %+v", path, reply)
		}
	}
}

func (r *rig) becomes(name, state string) Host {
	r.Helper()
	return until(r, "/v1/hosts/"+name, func(h Host) bool { return h.State == state })
}

func jsonOf[Body any](body Body) string {
	data, _ := json.Marshal(body)
	return string(data)
}

func (r *rig) dial(hosts ...*simulate.Host) {
	r.Cleanup(simulate.DialAll(r.Context(), hosts, r.url))
}
