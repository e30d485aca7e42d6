package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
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

// newServer returns the socket's API, which docs/reference/openapi.yaml describes.
func (a *Agent) newServer(ctx context.Context) *gate {
	routes := map[string]route{
		"/v1/status":    {http.MethodGet, maxRequest, a.serveStatus},
		"/v1/key":       {http.MethodGet, maxRequest, a.serveKey},
		"/v1/quote":     {http.MethodPost, maxRequest, a.serveQuote},
		"/v1/summary":   {http.MethodPost, maxRequest, a.serveSummary},
		"/v1/inventory": {http.MethodPost, maxInventoryRequest, a.serveInventory},
		"/v1/executed":  {http.MethodPost, maxInventoryRequest, a.serveExecuted},
		"/v1/identity":  {http.MethodGet, maxRequest, inTurn(a.serveIdentity)},
		"/v1/activate":  {http.MethodPost, maxRequest, inTurn(a.serveActivate)},
	}
	if a.config.Metrics != nil {
		routes["/metrics"] = route{http.MethodGet, maxRequest, a.config.Metrics(a.Status).ServeHTTP}
	}
	return newGate(ctx, routes, a.config.Logger)
}

func (a *Agent) serveStatus(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusOK, a.Status())
}

func (a *Agent) serveKey(w http.ResponseWriter, _ *http.Request) {
	if a.noKey != nil {
		refuse(w, a.noKey)
		return
	}
	reply(w, http.StatusOK, keyReply{string(a.key)})
}

type keyReply struct {
	PEM string `json:"pem"`
}

type errorReply struct {
	Error sml.Text `json:"error"`
}

func reply[T sml.Status | sml.SummaryReply | sml.ExecutedReply | keyReply | errorReply](w http.ResponseWriter, code int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(patient{w}).Encode(body) // A client that hung up needs no answer.
}

// refuse answers with an error. Any but a bad request is worth trying again.
func refuse(w http.ResponseWriter, err error) {
	switch {
	case errors.Is(err, tpm.ErrNonce) || errors.Is(err, errRequest):
		fail(w, http.StatusBadRequest, err)
	case errors.Is(err, errBusy):
		w.Header().Set("Retry-After", "1")
		fail(w, http.StatusTooManyRequests, err)
	default:
		fail(w, http.StatusServiceUnavailable, err)
	}
}

var errRequest = errors.New("bad request")

func (a *Agent) serveQuote(w http.ResponseWriter, r *http.Request) {
	var request sml.QuoteRequest
	if err := json.NewDecoder(r.Body).Decode(&request); err != nil {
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
	done, err := takeTurn(ctx)
	if err != nil {
		return err
	}
	defer done()
	return a.keeper.do(ctx, func(ctx context.Context) error {
		quote, err := a.keeper.quote(ctx, nonce)
		if err != nil {
			return err
		}
		return use(quote)
	})
}
