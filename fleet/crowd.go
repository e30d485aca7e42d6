package fleet

import (
	"net"
	"net/http"
	"net/netip"
	"sync"

	"example.com/dendro/internal/cli/dial"
)

// mostPerSource bounds one machine's connections, besides those of hosts that have dialled in.
const mostPerSource = 1024

// crowd keeps one machine from using up the server's open files with connections that ask for nothing.
type crowd struct {
	most    int
	mu      sync.Mutex
	sources map[net.Conn]netip.Prefix
	counts  map[netip.Prefix]int
}

func newCrowd(most int) *crowd {
	return &crowd{most: most, sources: map[net.Conn]netip.Prefix{}, counts: map[netip.Prefix]int{}}
}

// watch is an http.Server's ConnState.
func (c *crowd) watch(conn net.Conn, state http.ConnState) {
	if state == http.StateNew && !c.enter(conn) {
		_ = conn.Close() // The server finds out.
	} else if state == http.StateHijacked || state == http.StateClosed {
		c.leave(conn)
	}
}

func (c *crowd) enter(conn net.Conn) bool {
	source := dial.Source(conn.RemoteAddr().String())
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.counts[source] >= c.most {
		return false
	}
	c.sources[conn] = source
	c.counts[source]++
	return true
}

func (c *crowd) leave(conn net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if source, ok := c.sources[conn]; ok {
		delete(c.sources, conn)
		if c.counts[source]--; c.counts[source] == 0 {
			delete(c.counts, source)
		}
	}
}
