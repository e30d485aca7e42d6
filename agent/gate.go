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
	"slices"
	"sync"
	"time"

	"example.com/dendro/sml"
)

const (
	// maxRequest bounds a request's header, and the body of most.
	maxRequest = 16 << 10
	// patience is how long a client may take to begin a request, to finish it,
	// and to read each replyPiece bytes of the reply.
	patience   = 30 * time.Second
	replyPiece = 64 << 10
)

// route is what the socket does for one path.
type route struct {
	method  string
	maxBody int64
	serve   http.HandlerFunc
}

// gate is an HTTP server that holds its clients to the socket's bounds. A route
// gets only whole requests, with a context that ends with the daemon.
type gate struct {
	server http.Server
	routes map[string]route
	turns  *turns
}

// caller is the client of a connection. A request's context has it.
type caller struct {
	*connection
	turns *turns
}

type callerKey struct{}

func newGate(ctx context.Context, routes map[string]route, logger *slog.Logger) *gate {
	g := &gate{routes: routes, turns: newTurns()}
	g.server = http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			c := r.Context().Value(callerKey{}).(caller)
			g.admit(w, r.WithContext(context.WithValue(ctx, callerKey{}, c)), c)
		}),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, callerKey{}, caller{conn.(*connection), g.turns})
		},
		IdleTimeout:                  patience,
		ReadTimeout:                  patience,
		WriteTimeout:                 patience,
		MaxHeaderBytes:               maxRequest,
		DisableGeneralOptionsHandler: true,
		ErrorLog:                     slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
	return g
}

// Serve returns http.ErrServerClosed after Close.
func (g *gate) Serve(listener net.Listener) error { return g.server.Serve(bound(listener)) }

// Close closes the listener and every connection.
func (g *gate) Close() error { return g.server.Close() }

func (g *gate) admit(w http.ResponseWriter, r *http.Request, c caller) {
	route, known := g.routes[r.URL.Path]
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

func fail(w http.ResponseWriter, code int, err error) {
	reply(w, code, errorReply{sml.Text(err.Error())})
}

// takeTurn waits until the client of a request may use the TPM. done may be
// called more than once.
func takeTurn(ctx context.Context) (done func(), err error) {
	c := ctx.Value(callerKey{}).(caller)
	return sync.OnceFunc(c.turns.pass), c.turns.take(ctx, c.hungUp)
}

// inTurn gives serve a turn at the TPM, which lasts until it begins to reply.
func inTurn(serve http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		done, err := takeTurn(r.Context())
		if err != nil {
			refuse(w, err)
			return
		}
		defer done()
		serve(yielding{w, done}, r)
	}
}

// yielding ends a turn before a write, which a client could hold up.
type yielding struct {
	http.ResponseWriter
	done func()
}

func (y yielding) Write(b []byte) (int, error) {
	y.done()
	return y.ResponseWriter.Write(b)
}

func (y yielding) Unwrap() http.ResponseWriter { return y.ResponseWriter }

// patient gives a client more time whenever it takes some of the reply.
type patient struct{ w http.ResponseWriter }

func (p patient) Write(b []byte) (written int, err error) {
	for piece := range slices.Chunk(b, replyPiece) {
		if err := http.NewResponseController(p.w).SetWriteDeadline(time.Now().Add(patience)); err != nil {
			return written, err
		}
		n, err := p.w.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
