package agent

import (
	"context"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"example.com/dendro/internal/format/rundir"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

const postQuote = "POST /v1/quote HTTP/1.1\r\nHost: x\r\nContent-Length: 14\r\n\r\n{\"nonce\":\"01\"}"

// crowdRig is a rig that can see into its server, and counts the TPM's quotes.
type crowdRig struct {
	*rig
	server *server
	quotes atomic.Int64
}

// startForCrowd serves the agent's routes on a second socket, with no time
// limits: a good client is served because of the other bounds, or never.
func (r *rig) startForCrowd() *crowdRig {
	c := &crowdRig{rig: r}
	inject := r.config.inject
	r.config.inject = func(point string) error {
		if point == quoteCommand {
			c.quotes.Add(1)
		}
		if inject != nil {
			return inject(point)
		}
		return nil
	}
	var err error
	r.config.Listener, err = net.Listen("unix", filepath.Join(filepath.Dir(r.config.RunDir), "unused"))
	r.must(err)
	r.start()
	listener, err := listen(r.config.RunDir)
	r.must(err)
	c.server = newServer(r.Context(), r.agent.routes(), r.agent.config.Logger)
	c.server.ReadTimeout, c.server.IdleTimeout = 0, 0
	go func() { _ = c.server.Serve(listener) }()
	r.Cleanup(func() { _ = c.server.Close() })
	return c
}

func (r *rig) dial(request string) *net.UnixConn {
	r.Helper()
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: filepath.Join(r.config.RunDir, rundir.Socket)})
	r.must(err)
	r.Cleanup(func() { conn.Close() })
	_, _ = io.WriteString(conn, request) // It may have been evicted already.
	return conn
}

// holdTPM takes a turn, as a slow quote does.
func (c *crowdRig) holdTPM() (release func()) {
	c.must(c.server.turns.take(c.Context(), present))
	return c.server.turns.pass
}

func (c *crowdRig) untilWaiting(n int) {
	c.Helper()
	c.until(func(sml.Status) bool {
		c.server.turns.mu.Lock()
		defer c.server.turns.mu.Unlock()
		return len(c.server.turns.waiting) == n
	})
}

// fillQueue leaves no place for another request to wait for the TPM.
func (c *crowdRig) fillQueue() (conns []net.Conn) {
	for range maxWaiting {
		conns = append(conns, c.dial(postQuote))
	}
	c.untilWaiting(maxWaiting)
	return conns
}

func TestStalledCrowdDelaysNobody(t *testing.T) {
	c := newRig(t).startForCrowd()
	for _, start := range []string{"", postQuote[:20], postQuote[:len(postQuote)-3]} {
		first := c.dial(start)
		for range 2 * maxConnections {
			c.dial(start)
		}
		c.want(true, 1, 1)
		if reply, _ := io.ReadAll(first); len(reply) > 0 { // It ends once it is evicted.
			t.Errorf("%q got the reply %q", start, reply)
		}
	}
}

func TestCrowdThatDoesNotReadDelaysNobody(t *testing.T) {
	r := newRig(t)
	r.log(et.Files(0, 2000)...) // The evidence is twice a socket's buffer.
	c := r.startForCrowd()
	release := c.holdTPM()
	for range 200 {
		c.dial(postQuote)
	}
	c.untilWaiting(200)
	good := make(chan int64)
	go func() { // It stands where a good client would.
		err := c.server.turns.take(t.Context(), present)
		if err != nil {
			t.Error(err)
		}
		good <- c.quotes.Load()
	}()
	c.untilWaiting(201)
	release()
	if ahead := <-good; ahead > 1 {
		t.Errorf("%d quotes went ahead of the newcomer", ahead)
	}
	release()
	c.want(true, 2001, 1)
	c.untilWaiting(0)
	c.want(true, 2001, 1)
}

func TestCrowdThatHangsUpCostsNoQuote(t *testing.T) {
	c := newRig(t).startForCrowd()
	c.server.turns.allowance.SetLimit(1e-6) // Nothing is refilled during the test.
	release := c.holdTPM()
	for _, conn := range c.fillQueue() {
		conn.Close()
	}
	good := c.dial(postQuote)
	c.untilWaiting(1)
	for range 200 {
		c.dial(postQuote).Close()
	}
	c.untilWaiting(201)
	release()
	if !served(good) {
		t.Error("the good client was not served")
	}
	c.untilWaiting(0)
	if quotes, spent := c.quotes.Load(), turnBurst-int(c.server.turns.allowance.Tokens()); quotes != 1 || spent != 2 {
		t.Errorf("got %d quotes and %d turns, want the good client's and the one that was held", quotes, spent)
	}
}

func TestFullQueueRefusesOnlyWhatNeedsTheTPM(t *testing.T) {
	c := newRig(t).startForCrowd()
	defer c.holdTPM()()
	conns := c.fillQueue()
	_, quoteErr := c.tryAttest(validator.Options{})
	_, identityErr := c.client.Identity(t.Context())
	want := fmt.Sprintf("dendrod answered 429: too many requests: %d are waiting for the TPM; try again in 1 s", maxWaiting)
	if fmt.Sprint(quoteErr) != want || fmt.Sprint(identityErr) != want {
		t.Errorf("got %v and %v, want %s", quoteErr, identityErr, want)
	}
	_, err := c.client.Status(t.Context())
	c.must(err)
	for _, conn := range conns {
		conn.Close()
	}
}

func TestFiftyQuotesAtOnce(t *testing.T) {
	r := newRig(t)
	r.start()
	var clients sync.WaitGroup
	for range 50 {
		clients.Go(func() {
			if v, err := r.tryAttest(validator.Options{}); err != nil || !v.OK {
				t.Errorf("got %+v, %v", v, err)
			}
		})
	}
	clients.Wait()
}

func TestClientThatHasFinishedSendingIsServed(t *testing.T) {
	c := newRig(t).startForCrowd()
	release := c.holdTPM()
	conn := c.dial(postQuote)
	c.must(conn.CloseWrite())
	c.untilWaiting(1)
	if release(); !served(conn) {
		t.Error("it got no evidence")
	}
}

func TestStoppingEndsTheWaitForATurn(t *testing.T) {
	turns := newTurns()
	ctx, stop := context.WithCancel(t.Context())
	stop()
	for range 2 { // The first must pass its turn on.
		if err := turns.take(ctx, present); err == nil || !strings.Contains(err.Error(), "canceled") {
			t.Errorf("got %v", err)
		}
	}
}
