// Package dial is the host's end of a connection to dendro-fleet. The host opens
// a WebSocket, and from then on the fleet is the client and the agent the server.
//
// dial.go opens the connection, stream.go makes bytes of its messages, and
// relay.go keeps one joined to the agent's socket.
package dial

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/coder/websocket"

	"example.com/dendro/sml"
)

// Path is the fleet's route, and Protocol the WebSocket subprotocol.
const (
	Path     = "/v1/dial"
	Protocol = "dendro.v1"
)

const (
	maxName     = 253
	openTimeout = 15 * time.Second
)

var goodName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@:-]*$`)

// CheckName refuses a host's name that a shell or ssh could take for anything else.
func CheckName(name string) error {
	if len(name) > maxName || !goodName.MatchString(name) {
		return fmt.Errorf("%.80q is not a name for a host: want a letter or digit, then letters, digits and . _ - @ :, at most %d in all", name, maxName)
	}
	return nil
}

// Config says where to dial, and as whom.
type Config struct {
	// URL is the fleet's, with or without Path.
	URL, Name string
	// CAs replace the system's if set.
	CAs *x509.CertPool
	// PlainHTTP allows http beyond loopback.
	PlainHTTP bool
	// Connect, if set, opens the TCP connection.
	Connect func(ctx context.Context, network, address string) (net.Conn, error)
}

// Dialer opens connections to one fleet.
type Dialer struct {
	url    string
	client *http.Client
}

// New checks the configuration, and connects to nothing.
func New(c Config) (*Dialer, error) {
	if err := CheckName(c.Name); err != nil {
		return nil, err
	}
	u, err := url.Parse(c.URL)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https":
		return nil, errors.New("the fleet's URL must look like https://fleet.example.org")
	case u.User != nil:
		return nil, errors.New("the fleet's URL must have no user or password: the host's key is its proof")
	case u.Scheme == "http" && c.CAs != nil:
		return nil, fmt.Errorf("a CA is of no use with %s; use https", u)
	case u.Scheme == "http" && !c.PlainHTTP && !loopback(u.Hostname()):
		return nil, fmt.Errorf("%s would show this machine's log to the network; use https, or say --plain-http", u)
	}
	u.Path, u.RawPath = strings.TrimSuffix(strings.TrimRight(u.Path, "/"), Path)+Path, ""
	u.RawQuery, u.Fragment = url.Values{"name": {c.Name}}.Encode(), ""
	return &Dialer{u.String(), &http.Client{
		// A redirect could lead from https to http.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, DialContext: c.Connect, TLSClientConfig: &tls.Config{RootCAs: c.CAs, MinVersion: tls.VersionTLS12},
			MaxResponseHeaderBytes: 16 << 10, IdleConnTimeout: time.Second, ReadBufferSize: 512, WriteBufferSize: 512,
		},
	}}, nil
}

func loopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}

// Open returns a stream on which the fleet's requests arrive. It outlasts ctx.
func (d *Dialer) Open(ctx context.Context) (*Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	conn, response, err := websocket.Dial(ctx, d.url, &websocket.DialOptions{HTTPClient: d.client, Subprotocols: []string{Protocol}}) //nolint:bodyclose // Dial does.
	if err != nil && response != nil && response.StatusCode != http.StatusSwitchingProtocols {
		var failure struct {
			Error sml.Text `json:"error"`
		}
		if json.NewDecoder(response.Body).Decode(&failure) != nil {
			failure.Error = sml.Text(http.StatusText(response.StatusCode))
		}
		return nil, fmt.Errorf("%s answered %d: %s", d.url, response.StatusCode, failure.Error)
	} else if cause, ok := errors.AsType[*url.Error](err); ok {
		return nil, fmt.Errorf("%s: %w", d.url, cause.Err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", d.url, err)
	}
	return NewStream(conn), nil
}
