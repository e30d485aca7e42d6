package agent

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

// route is what the socket does for one path.
type route struct {
	method  string
	maxBody int64
	serve   http.HandlerFunc
}

type requestBody interface {
	bulk.Request | sml.SummaryRequest | sml.InventoryRequest | sml.ExecutedRequest | sml.Credential
}

type replyBody interface {
	sml.Status | keyReply | sml.SummaryReply | sml.ExecutedReply | sml.Identity | sml.Activation | stream
}

const jsonType, binaryType = "application/json", "application/octet-stream"

// stream is a reply that is too large to hold in memory.
type stream struct {
	mediaType string
	write     func(io.Writer) error
}

type errorReply struct {
	Error sml.Text `json:"error"`
}

var errRequest = errors.New("bad request")

// get makes a route that takes no request.
func get[R replyBody](serve func(context.Context) (R, error)) route {
	return route{http.MethodGet, maxRequest, func(w http.ResponseWriter, r *http.Request) {
		reply, err := serve(r.Context())
		respond(w, reply, err)
	}}
}

// post makes a route that takes JSON. A client that sends something else is shown shape.
func post[B requestBody, R replyBody](serve func(context.Context, B) (R, error), maxBody int64, shape string) route {
	return route{http.MethodPost, maxBody, func(w http.ResponseWriter, r *http.Request) {
		var request B
		if err := json.NewDecoder(r.Body).Decode(&request); err != nil {
			fail(w, http.StatusBadRequest, fmt.Errorf("%w: want %s: %w", errRequest, shape, err))
			return
		}
		reply, err := serve(r.Context(), request)
		respond(w, reply, err)
	}}
}

// respond sends the reply, or else err. Any error but a bad request is worth trying again.
func respond[R replyBody](w http.ResponseWriter, reply R, err error) {
	switch {
	case errors.Is(err, tpm.ErrNonce) || errors.Is(err, errRequest):
		fail(w, http.StatusBadRequest, err)
	case errors.Is(err, errBusy):
		w.Header().Set("Retry-After", "1")
		fail(w, http.StatusTooManyRequests, err)
	case err != nil:
		fail(w, http.StatusServiceUnavailable, err)
	default:
		large, isStream := any(reply).(stream)
		w.Header().Set("Content-Type", cmp.Or(large.mediaType, jsonType))
		if !isStream {
			_ = json.NewEncoder(replyWriter{w}).Encode(reply) // A client that hung up needs no answer.
		} else if large.write(replyWriter{w}) != nil {
			panic(http.ErrAbortHandler) // Cuts the connection, so that half a reply cannot pass for a whole one.
		}
	}
}

func fail(w http.ResponseWriter, code int, err error) {
	w.Header().Set("Content-Type", jsonType)
	w.WriteHeader(code)
	_ = json.NewEncoder(replyWriter{w}).Encode(errorReply{sml.Text(err.Error())})
}

// replyWriter gives a client more time whenever it takes a piece of the reply.
// A slow link can thus fetch a large log, and a stalled client is still cut off.
type replyWriter struct{ w http.ResponseWriter }

func (r replyWriter) Write(b []byte) (written int, err error) {
	for piece := range slices.Chunk(b, replyPiece) {
		if err := http.NewResponseController(r.w).SetWriteDeadline(time.Now().Add(clientTimeout)); err != nil {
			return written, err
		}
		n, err := r.w.Write(piece)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
