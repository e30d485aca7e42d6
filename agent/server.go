package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"example.com/dendro/internal/rundir"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

const (
	maxRequest = 16 << 10
	// patience is how long a client may keep the daemon waiting.
	patience = 30 * time.Second
)

// listen makes the socket. The caller holds the folder's lock, so a socket
// that is there already is a dead daemon's.
func listen(dir string) (net.Listener, error) {
	path := filepath.Join(dir, rundir.Socket)
	if len(path) > 107 {
		return nil, fmt.Errorf("%s is too long for the path of a socket; give a shorter --run-dir", path)
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o660); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func (a *Agent) newServer(ctx context.Context) *http.Server {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, a.Status()) })
	mux.HandleFunc("GET /v1/key", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, keyReply{string(a.key)}) })
	mux.HandleFunc("POST /v1/quote", a.serveQuote)
	mux.HandleFunc("POST /v1/summary", a.serveSummary)
	mux.HandleFunc("POST /v1/inventory", a.serveInventory)
	mux.HandleFunc("GET /v1/identity", a.serveIdentity)
	mux.HandleFunc("POST /v1/activate", a.serveActivate)
	if a.config.Metrics != nil {
		mux.Handle("GET /metrics", a.config.Metrics(a.Status))
	}
	return &http.Server{
		Handler:        mux,
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ReadTimeout:    patience,
		WriteTimeout:   patience,
		MaxHeaderBytes: maxRequest,
		ErrorLog:       slog.NewLogLogger(a.config.Logger.Handler(), slog.LevelWarn),
	}
}

type keyReply struct {
	PEM string `json:"pem"`
}

type errorReply struct {
	Error sml.Text `json:"error"`
}

func reply[T sml.Status | sml.SummaryReply | keyReply | errorReply](w http.ResponseWriter, code int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(patient{w}).Encode(body) // A client that hung up needs no answer.
}

// refuse answers with an error. Any but a bad nonce is worth trying again.
func refuse(w http.ResponseWriter, err error) {
	code := http.StatusServiceUnavailable
	if errors.Is(err, tpm.ErrNonce) || errors.Is(err, errRequest) {
		code = http.StatusBadRequest
	}
	reply(w, code, errorReply{sml.Text(err.Error())})
}

var errRequest = errors.New("bad request")

func (a *Agent) serveQuote(w http.ResponseWriter, r *http.Request) {
	var request sml.QuoteRequest
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&request); err != nil {
		refuse(w, fmt.Errorf(`%w: want {"nonce": "HEX"}: %w`, errRequest, err))
		return
	}
	var q *quotation
	err := a.withQuote(r.Context(), request.Nonce, func(quote sml.Quote) (err error) {
		q, err = a.keeper.gather(quote, request.From)
		return err
	})
	if err != nil {
		refuse(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	if err := q.writeTo(patient{w}); err != nil {
		panic(http.ErrAbortHandler) // Cuts the connection, so that half a reply cannot pass for a whole one.
	}
}

// withQuote gives use a fresh quote, on the keeper's goroutine.
func (a *Agent) withQuote(ctx context.Context, nonce []byte, use func(sml.Quote) error) error {
	if len(nonce) == 0 {
		return fmt.Errorf("%w: a quote needs a nonce, or it could be replayed", errRequest)
	}
	a.exec.Sync(ctx)
	return a.keeper.do(ctx, func(ctx context.Context) error {
		quote, err := a.keeper.quote(ctx, nonce)
		if err != nil {
			return err
		}
		return use(quote)
	})
}

// patient gives a client more time whenever it takes some of the reply.
type patient struct{ w http.ResponseWriter }

func (p patient) Write(b []byte) (int, error) {
	if err := http.NewResponseController(p.w).SetWriteDeadline(time.Now().Add(patience)); err != nil {
		return 0, err
	}
	return p.w.Write(b)
}
