package fleet

import (
	"net"
	"net/http"
	"net/netip"
	"testing"
)

type peer struct {
	net.Conn
	from   string
	closed bool
}

func (p *peer) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(p.from)) }

func (p *peer) Close() error { p.closed = true; return nil }

func TestOneMachineGetsOnlySoManyConnections(t *testing.T) {
	c := newCrowd(1)
	open := func(from string) *peer {
		p := &peer{from: from}
		c.watch(p, http.StateNew)
		return p
	}
	first, second, other := open("192.0.2.1:1"), open("192.0.2.1:2"), open("192.0.2.2:1")
	if c.watch(second, http.StateClosed); first.closed || !second.closed || other.closed || !open("192.0.2.1:3").closed {
		t.Error("want only the first connection of each machine to stay")
	}
	c.watch(first, http.StateHijacked)
	if c.watch(other, http.StateClosed); len(c.sources)+len(c.counts) > 0 {
		t.Errorf("connections that have left still count: %v", c.counts)
	}
}
