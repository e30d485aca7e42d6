package client

import "net"

// Traffic is what a client has moved, HTTP's headers included.
type Traffic struct {
	Sent       int64 `json:"sent"`     // bytes
	Received   int64 `json:"received"` // bytes
	RoundTrips int64 `json:"round_trips"`
}

// Traffic returns the totals since the client was made.
func (c *Client) Traffic() Traffic {
	return Traffic{c.sent.Load(), c.received.Load(), c.roundTrips.Load()}
}

// metered adds to a client's traffic.
type metered struct {
	net.Conn
	client *Client
}

func (m metered) Read(p []byte) (int, error) {
	n, err := m.Conn.Read(p)
	m.client.received.Add(int64(n))
	return n, err
}

// Write counts first, because the reply can end the call before Write returns.
func (m metered) Write(p []byte) (int, error) {
	m.client.sent.Add(int64(len(p)))
	n, err := m.Conn.Write(p)
	m.client.sent.Add(int64(n - len(p)))
	return n, err
}
