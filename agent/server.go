package agent

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"
)

const (
	// maxRequest bounds a request's header, and the body of most.
	maxRequest = 16 << 10
	// clientTimeout is how long a client may take to begin a request, to finish it,
	// and to read each replyPiece bytes of the reply.
	clientTimeout = 30 * time.Second
	replyPiece    = 64 << 10
)

// server is an HTTP server that holds its clients to the socket's bounds. A route
// gets only whole requests, with a context that ends with the daemon.
type server struct {
	http.Server
	routes map[string]route
	turns  *turns
}

// Serve returns http.ErrServerClosed after Close.
func (s *server) Serve(listener net.Listener) error {
	return s.Server.Serve(limitConnections(listener))
}

// caller is the client of a connection. A request's context has it.
type caller struct {
	*connection
	turns *turns
}

type callerKey struct{}

func newServer(ctx context.Context, routes map[string]route, logger *slog.Logger) *server {
	s := &server{routes: routes, turns: newTurns()}
	s.Server = http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			c := r.Context().Value(callerKey{}).(caller)
			s.admit(w, r.WithContext(context.WithValue(ctx, callerKey{}, c)), c)
		}),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, callerKey{}, caller{conn.(*connection), s.turns})
		},
		IdleTimeout:                  clientTimeout,
		ReadTimeout:                  clientTimeout,
		WriteTimeout:                 clientTimeout,
		MaxHeaderBytes:               maxRequest,
		DisableGeneralOptionsHandler: true,
		ErrorLog:                     slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	return s
}

// admit checks the path and the method, and reads the whole body before it calls
// the route. So a client that sends slowly never holds a turn at the TPM.
func (s *server) admit(w http.ResponseWriter, r *http.Request, c caller) {
	route, known := s.routes[r.URL.Path]
	if !known {
		fail(w, http.StatusNotFound, fmt.Errorf("there is no route %.80s", r.URL.Path))
		return
	}
	if r.Method != route.method {
		w.Header().Set("Allow", route.method)
		fail(w, http.StatusMethodNotAllowed, fmt.Errorf("%s takes %s, not %.20s", r.URL.Path, route.method, r.Method))
		return
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, route.maxBody))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		fail(w, http.StatusRequestEntityTooLarge, fmt.Errorf("%s takes a body of at most %d bytes", r.URL.Path, route.maxBody))
		return
	} else if err != nil {
		fail(w, http.StatusBadRequest, fmt.Errorf("%w: the body broke off after %d bytes", errRequest, len(body)))
		return
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	defer c.serve()()
	route.serve(w, r)
}

// withTurn calls use once the client of a request may use the TPM.
func withTurn(ctx context.Context, use func() error) error {
	c := ctx.Value(callerKey{}).(caller)
	if err := c.turns.take(ctx, c.hungUp); err != nil {
		return err
	}
	defer c.turns.pass()
	return use()
}
