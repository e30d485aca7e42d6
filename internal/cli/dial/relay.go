package dial

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"example.com/dendro/agent/client"
)

const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 20 * time.Second
	// steady is how long a connection must last for the retries to start afresh.
	steady = 10 * time.Second
	// A connection that is quiet for one beat gets a ping, and is given up after deadBeats.
	beat      = 10 * time.Second
	deadBeats = 3
)

var errDead = errors.New("the fleet has stopped answering")

// Relay keeps a connection to the fleet joined to the socket of the daemon whose
// run folder is dir, until ctx ends. It tells say what happens, but does not
// repeat a failure.
func (d *Dialer) Relay(ctx context.Context, dir string, say func(string)) {
	var said string
	for retry := firstRetry; ; retry = min(2*retry, lastRetry) {
		s, err := d.openFor(ctx, dir)
		if err == nil {
			began := time.Now()
			err = carry(ctx, s, dir, func() { say("connected to " + d.url); said = "" })
			if time.Since(began) >= steady {
				retry = firstRetry
			}
		}
		if ctx.Err() != nil {
			return
		} else if err.Error() != said {
			said = err.Error()
			say(said + "; trying again")
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry/2 + rand.N(retry/2)): //nolint:gosec // It only spreads the hosts out.
		}
	}
}

// openFor leaves the fleet alone while there is no daemon to answer it.
func (d *Dialer) openFor(ctx context.Context, dir string) (*Stream, error) {
	daemon := client.New(dir)
	defer daemon.Close()
	asking, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if _, err := daemon.Status(asking); err != nil {
		return nil, err
	}
	return d.Open(ctx)
}

// carry calls asked at the first reply, and returns why the connection ended.
func carry(ctx context.Context, s *Stream, dir string, asked func()) error {
	defer s.Close()
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	defer context.AfterFunc(ctx, func() { s.Close() })()
	w := &watched{Stream: s, end: end, first: asked}
	go w.watch(ctx)
	err := client.Relay(ctx, dir, w, w)
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	} else if err == nil {
		err = errors.New("dendrod hung up")
	}
	return fmt.Errorf("the connection ended: %w", err)
}

// watched is a stream that notices a dead network. TCP's keep-alives would not
// see past a proxy.
type watched struct {
	*Stream
	end   context.CancelCauseFunc
	first func()
	moved atomic.Bool
}

func (w *watched) Read(p []byte) (int, error) { return w.note(w.Stream.Read(p)) }

func (w *watched) Write(p []byte) (int, error) {
	if w.first != nil {
		w.first()
		w.first = nil
	}
	return w.note(w.Stream.Write(p))
}

func (w *watched) note(n int, err error) (int, error) {
	if err != nil {
		w.end(err)
	}
	w.moved.Store(true)
	return n, err
}

func (w *watched) watch(ctx context.Context) {
	ticker := time.NewTicker(beat)
	defer ticker.Stop()
	for quiet := 0; quiet < deadBeats; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if quiet++; w.moved.Swap(false) {
			quiet = 0
		} else if quiet == 1 {
			go func() {
				if w.Ping(ctx) == nil {
					w.moved.Store(true)
				}
			}()
		}
	}
	w.end(errDead)
}
