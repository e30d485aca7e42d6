// Package link speaks the agent's socket API over one byte stream that stays
// open: a command's pipes, or a connection that the host has opened. The far
// side need not be honest, so every reply is bounded in size and in time.
//
// link.go has the calls and wait.go the wait for a checkpoint. stream.go carries
// a request, budget.go shares memory among large replies, and accept.go takes in
// the hosts that dial, which lobby.go bounds until they are proven.
package link

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/dial"
	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
)

// maxCall bounds a reply that keeps trickling in.
const maxCall = 10 * time.Minute

// ErrClosed is the error of a link after Close.
var ErrClosed = errors.New("the link is closed")

// Link is a validator.Machine. Calls and Wait take turns, and Close may come at
// any time. A call whose context ends breaks the stream.
type Link struct {
	// start makes a new stream. It is nil if only the host can.
	start func() (io.ReadWriteCloser, error)
	turn  sync.Mutex

	mu      sync.Mutex
	current *stream
	closed  bool
}

// CheckName refuses a host's name that could be shell syntax or an option.
func CheckName(name string) error { return dial.CheckName(name) }

// Via returns a link through a shell command, in which {} stands for the name.
// The command starts on first use, and again on the next use after it has ended.
func Via(template, hostName string) (*Link, error) {
	if err := CheckName(hostName); err != nil {
		return nil, err
	}
	if strings.TrimSpace(template) == "" {
		return nil, errors.New("there is no command that reaches the host")
	}
	command := strings.ReplaceAll(template, "{}", hostName)
	return &Link{start: func() (io.ReadWriteCloser, error) { return client.Start(command) }}, nil
}

// Over returns a link that owns conn, and fails for good once that has broken.
func Over(conn io.ReadWriteCloser) *Link { return &Link{current: newStream(conn)} }

// Close ends the stream, and whatever is under way on it.
func (l *Link) Close() {
	l.mu.Lock()
	s := l.current
	l.closed = true
	l.mu.Unlock()
	if s != nil {
		_ = s.fail(ErrClosed)
	}
	strangers.leave(l)
}

// stream returns the stream to use. The caller has the turn.
func (l *Link) stream() (*stream, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, ErrClosed
	}
	if l.start != nil && (l.current == nil || l.current.err() != nil) {
		conn, err := l.start()
		if err != nil {
			return nil, err
		}
		l.current = newStream(conn)
	}
	return l.current, l.current.err()
}

// call makes one request. A large reply counts against the budget until it is parsed.
func call[R any](ctx context.Context, l *Link, do func(*client.Client, context.Context) (R, error)) (reply R, err error) {
	l.turn.Lock()
	defer l.turn.Unlock()
	if ctx.Err() != nil {
		return reply, context.Cause(ctx)
	}
	s, err := l.stream()
	if err != nil {
		return reply, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, maxCall, errors.New("the reply took too long"))
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = s.fail(context.Cause(ctx)) })()
	defer s.release()
	return do(client.Through(s), ctx)
}

func ask[Q, R any](ctx context.Context, l *Link, do func(*client.Client, context.Context, Q) (R, error), request Q) (R, error) {
	return call(ctx, l, func(c *client.Client, ctx context.Context) (R, error) { return do(c, ctx, request) })
}

// Key returns the attestation key as PEM. It is only the host's claim.
func (l *Link) Key(ctx context.Context) ([]byte, error) { return call(ctx, l, (*client.Client).Key) }

// Identity returns what the host offers for enrolment.
func (l *Link) Identity(ctx context.Context) (sml.Identity, error) {
	return call(ctx, l, (*client.Client).Identity)
}

// Activate has the host's TPM recover the secret of a credential.
func (l *Link) Activate(ctx context.Context, credential sml.Credential) (sml.Activation, error) {
	return ask(ctx, l, (*client.Client).Activate, credential)
}

// Quote returns fresh evidence.
func (l *Link) Quote(ctx context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	return ask(ctx, l, (*client.Client).Quote, request)
}

// Keep is like Quote, but asks for the compact encoding, and keeps a long reply in a temporary file.
func (l *Link) Keep(ctx context.Context, request sml.QuoteRequest) (*bulk.Stream, error) {
	return call(ctx, l, func(c *client.Client, ctx context.Context) (*bulk.Stream, error) {
		return c.Streaming().Keep(ctx, request, maxReply)
	})
}

// Summary returns a fresh quote with the top of the inventory.
func (l *Link) Summary(ctx context.Context, request sml.SummaryRequest) (sml.SummaryReply, error) {
	return ask(ctx, l, (*client.Client).Summary, request)
}

// Inventory returns parts of the inventory of an earlier summary.
func (l *Link) Inventory(ctx context.Context, request sml.InventoryRequest) (sml.InventoryReply, error) {
	return ask(ctx, l, (*client.Client).Inventory, request)
}

// Executed returns the agent's signed word on which items were executed.
func (l *Link) Executed(ctx context.Context, request sml.ExecutedRequest) (sml.ExecutedReply, error) {
	return ask(ctx, l, (*client.Client).Executed, request)
}
