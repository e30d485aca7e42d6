package dial

import "net/netip"

// Source returns the addresses that the machine which dials from HOST:PORT is likely to have.
func Source(address string) netip.Prefix {
	peer, _ := netip.ParseAddrPort(address) // All that have no address are one source.
	ip := peer.Addr().Unmap()
	source, _ := ip.Prefix(min(ip.BitLen(), 64))
	return source
}
