package client

import (
	"fmt"
	"io"
	"net/http"

	"example.com/dendro/sml"
)

// Through returns a client whose requests transport carries to the daemon. Its
// [Client.Traffic] counts no bytes.
//
// Deprecated: Only dendro itself needs this.
func Through(transport http.RoundTripper) *Client {
	return &Client{http: http.Client{Transport: transport, CheckRedirect: noRedirect}}
}

func noRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// Start runs a command as [Via] does, and returns its stdout and stdin. An error
// of either ends the command, and says what the command had to say.
//
// Deprecated: Only dendro itself needs this.
func Start(command string) (io.ReadWriteCloser, error) {
	started, err := startChild(command)
	if err != nil {
		return nil, fmt.Errorf("start `%s`: %w", sml.Text(command), err)
	}
	return explained{started}, nil
}

type explained struct{ *child }

func (e explained) Read(p []byte) (int, error)  { return e.outcome(e.child.Read(p)) }
func (e explained) Write(p []byte) (int, error) { return e.outcome(e.child.Write(p)) }

func (e explained) outcome(n int, err error) (int, error) {
	if err != nil {
		err = e.explain(err)
	}
	return n, err
}
