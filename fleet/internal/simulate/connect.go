package simulate

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"example.com/dendro/internal/cli/dial"
	"example.com/dendro/internal/format/rundir"
)

// Pipe returns a connection to the host that needs no socket, and so works in a synctest bubble.
func (h *Host) Pipe(ctx context.Context) net.Conn {
	near, far := net.Pipe()
	go h.Serve(ctx, far)
	return near
}

// Listen makes dir a run folder with the agent's socket in it, for `dendro relay
// --run-dir`. It returns at once, and the host serves until ctx ends.
func (h *Host) Listen(ctx context.Context, dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "unix", filepath.Join(dir, rundir.Socket))
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go h.Serve(ctx, conn)
		}
	}()
	return nil
}

// Dial keeps the host connected to one of these fleets until ctx ends. It goes
// on to the next after each connection or failure, as a load balancer would.
func (h *Host) Dial(ctx context.Context, urls ...string) error {
	from := new(net.Dialer)
	if h.From.IsValid() {
		from.LocalAddr = &net.TCPAddr{IP: h.From.AsSlice()}
	}
	dialers := make([]*dial.Dialer, len(urls))
	for i, url := range urls {
		var err error
		if dialers[i], err = dial.New(dial.Config{URL: url, Name: h.Name, Connect: from.DialContext}); err != nil {
			return err
		}
	}
	least := cmp.Or(h.LeastPause, 20*time.Millisecond)
	for turn, pause := 0, least; ; turn++ {
		if _, err := h.outlast(ctx, Stopped); err != nil {
			return err
		}
		if stream, err := dialers[turn%len(dialers)].Open(ctx); err == nil {
			before := h.Quotes()
			h.ping(ctx, stream)
			if h.Serve(ctx, stream); h.Quotes() > before {
				pause = least
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause/2 + rand.N(pause/2)): //nolint:gosec // It only spreads the hosts out.
			pause = min(2*pause, cmp.Or(h.MostPause, 10*least))
		}
	}
}

// ping goes on until the stream ends, and needs no goroutine between two pings.
func (h *Host) ping(ctx context.Context, stream *dial.Stream) {
	if h.PingEvery > 0 {
		time.AfterFunc(h.PingEvery, func() {
			if stream.Ping(ctx) == nil {
				h.ping(ctx, stream)
			}
		})
	}
}

// DialAll has the hosts dial in, each to another of the fleets first. The function
// that it returns ends their connections, and waits for that.
func DialAll(ctx context.Context, hosts []*Host, urls ...string) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var all sync.WaitGroup
	twice := append(urls[:len(urls):len(urls)], urls...)
	for i, h := range hosts {
		all.Go(func() {
			if err := h.Dial(ctx, twice[i%len(urls):][:len(urls)]...); ctx.Err() == nil {
				panic(err) // A bad name or URL is the test's own mistake.
			}
		})
	}
	return func() { cancel(); all.Wait() }
}
