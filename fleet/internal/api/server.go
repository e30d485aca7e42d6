package api

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"example.com/dendro/fleet/internal/ear"
	"example.com/dendro/fleet/internal/rules"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/validator"
)

// Watcher is the part of a watch.Watcher that the API uses.
type Watcher interface {
	ServeDial(http.ResponseWriter, *http.Request)
	Poke()
	Enrol(ctx context.Context, name string, cas []*x509.Certificate) (key []byte, err error)
	EnrolDialling(ctx context.Context, name string, cas []*x509.Certificate) (key []byte, err error)
	Outline(ctx context.Context, name string) (*validator.Verdict, error)
}

// Config has the parts that the routes lead to. All are needed.
type Config struct {
	Store   *store.Store
	Rules   *rules.Set
	Watcher Watcher
	Signer  *ear.Signer
	// Token is that of the server's token file. It works while the database is down.
	Token string
	// Secure says that browsers reach the server through TLS, its own or a proxy's.
	Secure bool
	// OwnWebhookSecret says that the secret in the database is not the one in use.
	OwnWebhookSecret bool
	Metrics, Page    http.Handler
	Log              *slog.Logger
}

type server struct {
	Config
	tokenHash [sha256.Size]byte
	crossSite http.CrossOriginProtection
	// heavy bounds the requests that hold all of a host's evidence in memory.
	heavy chan struct{}
}

// access is who may use a route.
type access int

const (
	anyone access = iota
	readers
	writers
)

type route struct {
	method, path string
	access       access
	limit        time.Duration
	serve        func(*call) error
}

func (s *server) routes() []route {
	const get, post, patch, remove = http.MethodGet, http.MethodPost, http.MethodPatch, http.MethodDelete
	return []route{
		{get, "/v1/summary", readers, requestTime, s.summary},
		{get, "/v1/hosts", readers, requestTime, s.hosts},
		{post, "/v1/hosts", writers, exportTime, s.addHost},
		{get, "/v1/hosts/{name}", readers, requestTime, s.host},
		{patch, "/v1/hosts/{name}", writers, requestTime, s.moveHost},
		{remove, "/v1/hosts/{name}", writers, exportTime, s.removeHost},
		{get, "/v1/hosts/{name}/history", readers, requestTime, s.history},
		{get, "/v1/hosts/{name}/history/{id}/evidence", readers, exportTime, s.oneOfFew(s.evidence)},
		{get, "/v1/hosts/{name}/tree", readers, exportTime, s.oneOfFew(s.tree)},
		{get, "/v1/hosts/{name}/ear", readers, requestTime, s.result},
		{get, "/v1/ear-keys", anyone, requestTime, s.resultKeys},
		{get, "/v1/faults", readers, requestTime, s.faults},
		{get, "/v1/faults/{id}", readers, requestTime, s.fault},
		{post, "/v1/faults/{id}/acknowledge", writers, requestTime, s.acknowledge},
		{get, "/v1/approvals", readers, requestTime, s.approvals},
		{post, "/v1/approvals", writers, requestTime, s.approve},
		{remove, "/v1/approvals/{digest}", writers, requestTime, s.withdraw},
		{get, "/v1/joins", readers, requestTime, s.joins},
		{post, "/v1/joins/{id}", writers, requestTime, s.admit},
		{remove, "/v1/joins/{id}", writers, requestTime, s.refuseJoin},
		{get, "/v1/outdated", readers, requestTime, s.outdated},
		{get, "/v1/tokens", writers, requestTime, s.tokens},
		{post, "/v1/tokens", writers, requestTime, s.addToken},
		{remove, "/v1/tokens/{name}", writers, requestTime, s.removeToken},
		{get, "/v1/webhook-secret", writers, requestTime, s.webhookSecret},
		{get, "/v1/session", readers, requestTime, s.session},
		{post, "/v1/session", anyone, requestTime, s.logIn},
		{remove, "/v1/session", readers, requestTime, s.logOut},
		{get, "/metrics", readers, requestTime, s.metrics},
	}
}

// New stores the token of the token file under the name [Admin], and returns all that a server answers.
func New(ctx context.Context, c Config) (http.Handler, error) {
	if c.Token == "" {
		return nil, errors.New("the server's token is empty")
	} else if err := c.Store.SetToken(ctx, Admin, c.Token, false); err != nil {
		return nil, err
	}
	s := &server{Config: c, tokenHash: sha256.Sum256([]byte(c.Token)), heavy: make(chan struct{}, 2)}
	mux, methods := http.NewServeMux(), map[string][]string{}
	for _, r := range s.routes() {
		mux.Handle(r.method+" "+r.path, s.handler(r))
		methods[r.path] = append(methods[r.path], r.method)
	}
	for path, allowed := range methods {
		mux.Handle(path, s.handler(route{access: readers, limit: requestTime, serve: func(c *call) error {
			c.w.Header().Set("Allow", strings.Join(allowed, ", "))
			return refuse(http.StatusMethodNotAllowed, "%s takes %s", path, strings.Join(allowed, ", "))
		}}))
	}
	mux.Handle("/", s.handler(route{access: readers, limit: requestTime, serve: func(c *call) error {
		return refuse(http.StatusNotFound, "there is no route %.100q", c.URL.Path)
	}}))
	mux.Handle("GET /{$}", c.Page)
	mux.Handle("GET /static/", c.Page)
	// The stream outlives its request: it has no context that ends, and taking it over clears the deadlines.
	mux.HandleFunc("GET /v1/dial", c.Watcher.ServeDial)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		allow(w, requestTime)
		mux.ServeHTTP(w, r)
	}), nil
}

// allow sets the time in which the body must arrive and the reply must leave.
func allow(w http.ResponseWriter, limit time.Duration) {
	control, end := http.NewResponseController(w), time.Now().Add(limit+time.Second)
	_, _ = control.SetReadDeadline(end), control.SetWriteDeadline(end) // They fail only if the client has gone.
}

func (s *server) handler(r route) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		ctx, cancel := context.WithTimeout(request.Context(), r.limit)
		defer cancel()
		c := &call{Request: request.WithContext(ctx), w: w}
		err := s.admitCall(c, r.access)
		if err == nil {
			err = checkAddress(c)
		}
		if err == nil {
			allow(w, r.limit)
			err = r.serve(c)
		}
		if err != nil {
			s.fail(c, err)
		}
	}
}

// checkAddress refuses a malformed query, and what no database would take as text.
func checkAddress(c *call) error {
	query, err := url.ParseQuery(c.URL.RawQuery)
	if err != nil { // A filter would be dropped without a word.
		return invalid("the query: %.100v", err)
	}
	texts := []string{c.URL.Path}
	for _, values := range query {
		texts = append(texts, values...)
	}
	if slices.ContainsFunc(texts, func(text string) bool { return !utf8.ValidString(text) || strings.ContainsRune(text, 0) }) {
		return invalid("the address holds bytes that are not text")
	}
	return nil
}

// fail answers with an error. The cause of the server's own goes to its log alone, since it may name a file or a database.
func (s *server) fail(c *call, err error) {
	refusal, ok := errors.AsType[*Refusal](err)
	switch {
	case ok:
	case errors.Is(err, store.ErrInvalid):
		refusal = &Refusal{http.StatusBadRequest, err.Error()}
	default:
		refusal = &Refusal{http.StatusServiceUnavailable, "the server could not answer; its log says why"}
		if !errors.Is(c.Context().Err(), context.Canceled) {
			s.Log.Error("a request failed", "route", c.Pattern, "error", err)
		}
	}
	if refusal.Status == http.StatusUnauthorized {
		c.w.Header().Set("WWW-Authenticate", `Bearer realm="dendro-fleet"`)
	}
	_ = send(c.w, refusal.Status, Error{refusal.Text}) // A string always encodes.
}

// about words the store's error, which may be nil, for the thing that a request names.
func about(kind, name string, err error) error {
	switch {
	case errors.Is(err, store.ErrNotFound):
		return refuse(http.StatusNotFound, "there is no %s %.300q", kind, name)
	case errors.Is(err, store.ErrExists):
		return refuse(http.StatusConflict, "the %s %.300q exists already", kind, name)
	}
	return err
}

// changed ends a change that may have failed: it logs who made it, and has the watcher act on it.
func (s *server) changed(c *call, what, subject string, err error) error {
	if err == nil {
		s.Log.Info(what, "name", subject, "by", c.who.Name)
		s.Watcher.Poke()
	}
	return err
}

func (s *server) oneOfFew(serve func(*call) error) func(*call) error {
	return func(c *call) error {
		select {
		case s.heavy <- struct{}{}:
			defer func() { <-s.heavy }()
			return serve(c)
		case <-c.Context().Done():
			return c.Context().Err()
		}
	}
}
