package agent

import (
	"errors"
	"net"
	"os"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxConnections is above maxWaiting, so that a slow TPM cannot shut out the
// requests that do not need it.
const maxConnections = 512

// connections is a listener that keeps at most maxConnections open. It makes
// room for another by closing the one whose client has stalled the longest.
type connections struct {
	net.Listener

	mu      sync.Mutex
	changed sync.Cond
	open    map[*connection]struct{}
	stalls  uint64 // puts them in order, without a clock
	closed  bool
}

func limitConnections(listener net.Listener) *connections {
	l := &connections{Listener: listener, open: map[*connection]struct{}{}}
	l.changed.L = &l.mu
	return l
}

func (l *connections) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &connection{Conn: conn, all: l}
	var evicted *connection
	l.change(func() {
		for len(l.open) >= maxConnections && !l.closed {
			if evicted = l.longestStalled(); evicted != nil {
				delete(l.open, evicted)
			} else {
				l.changed.Wait()
			}
		}
		l.open[c] = struct{}{}
	})
	if evicted != nil {
		evicted.Close()
	}
	return c, nil
}

// longestStalled returns the connection to close. It returns nil until the server
// has begun to read from every one: in a flood, the first to be read from would
// be the only candidate, however briefly it had stalled.
func (l *connections) longestStalled() (longest *connection) {
	for c := range l.open {
		if !c.serving && c.stalled == 0 {
			return nil
		}
		if c.stalled != 0 && (longest == nil || c.stalled < longest.stalled) {
			longest = c
		}
	}
	return longest
}

func (l *connections) Close() error {
	l.change(func() { l.closed = true })
	return l.Listener.Close()
}

func (l *connections) change(do func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	do()
	l.changed.Signal()
}

// connection knows whether the daemon is waiting for its client. The fields
// are under the listener's lock.
type connection struct {
	net.Conn
	all *connections
	// serving lasts from the end of a request to the end of its handler.
	serving bool
	// stalled says when the present wait began, and is 0 if there is none.
	stalled uint64
	// read, if set, is closed when a Read returns. ended says that none will bring more.
	read  chan struct{}
	ended bool
}

func (c *connection) stall() {
	c.all.stalls++
	c.stalled = c.all.stalls
}

// Read does not begin the wait anew, so a request that trickles in gains nothing.
func (c *connection) Read(p []byte) (int, error) {
	c.all.change(func() {
		if !c.serving && c.stalled == 0 {
			c.stall()
		}
	})
	n, err := c.Conn.Read(p)
	c.all.change(func() {
		c.ended = err != nil && !errors.Is(err, os.ErrDeadlineExceeded)
		if c.read != nil {
			close(c.read)
			c.read = nil
		}
	})
	return n, err
}

// nextRead returns a channel that is closed when the client sends more, or has
// finished sending. net/http keeps a Read under way while a handler runs.
func (c *connection) nextRead() <-chan struct{} {
	read := make(chan struct{})
	c.all.change(func() {
		if c.ended {
			close(read)
		} else {
			c.read = read
		}
	})
	return read
}

func (c *connection) Write(p []byte) (int, error) {
	c.all.change(c.stall)
	defer c.all.change(func() {
		if c.serving {
			c.stalled = 0
		}
	})
	return c.Conn.Write(p)
}

// serve marks the time in which the client waits for the daemon.
func (c *connection) serve() (done func()) {
	c.all.change(func() { c.serving, c.stalled = true, 0 })
	return func() { c.all.change(func() { c.serving = false; c.stall() }) }
}

func (c *connection) Close() error {
	c.all.change(func() { delete(c.all.open, c) })
	return c.Conn.Close()
}

// hungUp reports whether a reply would reach nobody. The request's context
// cannot say: it ends some time later, and also for a client that has only
// finished sending, as nc and socat do.
func (c *connection) hungUp() bool {
	socket, ok := c.Conn.(syscall.Conn)
	if !ok {
		return false
	}
	var polled [1]unix.PollFd
	raw, err := socket.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			polled[0].Fd = int32(fd)
			_, _ = unix.Poll(polled[:], 0) // If it fails, the client is served.
		})
	}
	return err != nil || polled[0].Revents&unix.POLLHUP != 0
}
