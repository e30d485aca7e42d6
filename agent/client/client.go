// Package client talks to a running dendrod over its Unix socket, or through a
// command that reaches that socket on another machine.
//
// Make a [Client] with [New] or [Via], and hand it to validator.Attest, which
// calls the methods that it needs. Hand it [Client.Streaming] instead, and a long log
// takes far less time and memory. To keep evidence and judge it elsewhere, use
// [Client.Key] and [Client.Quote].
//
// routes.go has a method for each route of the socket, client.go carries a
// request, reply.go bounds the reply, and traffic.go counts the bytes. via.go and
// relay.go are the near and the far end of a command.
// streaming.go reads evidence as it arrives, and stream.go is for a caller with its own transport.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"

	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
)

// Bounds on replies, because the far side need not be honest.
const (
	maxSmallReply = 1 << 20
	maxInventory  = 64 << 20
	maxEvidence   = 4 << 30
)

// Client is safe for concurrent use. Every reply is bounded in size, and in
// time by the context of its call.
type Client struct {
	http                       http.Client
	sent, received, roundTrips atomic.Int64

	mu    sync.Mutex
	child *child // the latest that Via's command started
}

// New returns a client of the daemon whose run folder is dir, usually
// sml.DefaultDir. It connects on first use.
func New(dir string) *Client {
	c := new(Client)
	c.connectBy(0, func(ctx context.Context) (net.Conn, error) { return dialSocket(ctx, dir) })
	return c
}

// connectBy has c keep up to limit connections, or any number if that is 0.
func (c *Client) connectBy(limit int, dial func(context.Context) (net.Conn, error)) {
	c.http.CheckRedirect = noRedirect
	c.http.Transport = &http.Transport{
		MaxConnsPerHost: limit, MaxResponseHeaderBytes: 16 << 10, DisableCompression: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := dial(ctx)
			if err != nil {
				return nil, err
			}
			return metered{conn, c}, nil
		},
	}
}

func dialSocket(ctx context.Context, dir string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(dir, rundir.Socket))
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("%w; join the group dendro, or use sudo", err)
	} else if err != nil {
		return nil, fmt.Errorf("%w; is dendrod running? See `systemctl status dendro`", err)
	}
	return conn, nil
}

// Close ends idle connections, and the command that Via started.
func (c *Client) Close() {
	c.http.CloseIdleConnections()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.child != nil {
		c.child.Close()
	}
}

type requestBody interface {
	sml.Credential | sml.SummaryRequest | sml.InventoryRequest | sml.ExecutedRequest
}

type replyBody interface {
	sml.Status | keyReply | sml.Identity | sml.Activation | sml.SummaryReply | sml.InventoryReply | sml.ExecutedReply
}

func post[R replyBody, B requestBody](ctx context.Context, c *Client, path string, request B, limit int64) (value R, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return value, err
	}
	return fetch[R](ctx, c, path, body, limit)
}

func fetch[R replyBody](ctx context.Context, c *Client, path string, body []byte, limit int64) (value R, err error) {
	var text bytes.Buffer
	if err := c.call(ctx, &text, path, body, limit); err != nil {
		return value, err
	}
	if err := json.Unmarshal(text.Bytes(), &value); err != nil {
		return value, fmt.Errorf("the reply to %s is malformed: %.200s", path, sml.Text(err.Error()))
	}
	return value, nil
}

// call posts body, or gets path if body is nil, and copies the reply to w.
func (c *Client) call(ctx context.Context, w io.Writer, path string, body []byte, limit int64) error {
	r, err := c.open(ctx, path, body, limit)
	if err != nil {
		return err
	}
	defer r.Close()
	_, err = io.Copy(w, r)
	if err != nil && r.err == nil {
		return r.brokeOff(err)
	}
	return err
}

// open sends a request as call does, and returns the reply for reading.
func (c *Client) open(ctx context.Context, path string, body []byte, limit int64) (*reply, error) {
	method := http.MethodPost
	if body == nil {
		method = http.MethodGet
	}
	var conn net.Conn
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) { conn = info.Conn }})
	request, err := http.NewRequestWithContext(ctx, method, "http://dendro"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	// Any request may be sent again if the daemon has just closed an idle
	// connection. A key without a value tells net/http so, and is not sent.
	request.Header["Idempotency-Key"] = nil
	c.roundTrips.Add(1)
	response, err := c.http.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return nil, explain(conn, wrapped.Err)
	} else if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		return nil, refusal(response)
	}
	return &reply{ReadCloser: response.Body, ctx: ctx, conn: conn, path: path, limit: limit}, nil
}

// refusal is the error for a reply that is not a success.
func refusal(response *http.Response) error {
	var failure struct {
		Error sml.Text `json:"error"`
	}
	_ = json.NewDecoder(io.LimitReader(response.Body, 4<<10)).Decode(&failure) // The code alone must do otherwise.
	err := fmt.Errorf("dendrod answered %d: %s", response.StatusCode, cmp.Or(failure.Error, sml.Text(http.StatusText(response.StatusCode))))
	if seconds, _ := strconv.Atoi(response.Header.Get("Retry-After")); seconds > 0 {
		return fmt.Errorf("%w; try again in %d s", err, seconds)
	} else if response.StatusCode == http.StatusNotFound {
		return fmt.Errorf("%w: %w", errors.ErrUnsupported, err)
	}
	return err
}
