package dial

import (
	"bufio"
	"context"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"example.com/dendro/internal/format/rundir"
)

// behindProxy is the only address that the proxy connects to.
var behindProxy atomic.Pointer[string]

// TestMain starts the proxy, since net/http reads the environment only once.
func TestMain(m *testing.M) {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		far, err := net.Dial("tcp", *behindProxy.Load())
		if err != nil {
			panic(err)
		}
		defer far.Close()
		near, _, _ := http.NewResponseController(w).Hijack()
		defer near.Close()
		_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(near, far) }()
		_, _ = io.Copy(far, near)
	}))
	defer proxy.Close()
	if err := errors.Join(os.Setenv("HTTPS_PROXY", proxy.URL), os.Unsetenv("NO_PROXY"), os.Unsetenv("no_proxy")); err != nil {
		panic(err)
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestConfig(t *testing.T) {
	for config, want := range map[*Config]string{
		{URL: "https://fleet.invalid", Name: "a"}:                      "https://fleet.invalid/v1/dial?name=a",
		{URL: "https://fleet.invalid/x/v1/dial/", Name: "me@a.b"}:      "https://fleet.invalid/x/v1/dial?name=me%40a.b",
		{URL: "http://[::1]:80/", Name: "a"}:                           "http://[::1]:80/v1/dial?name=a",
		{URL: "http://localhost", Name: "a"}:                           "http://localhost/v1/dial?name=a",
		{URL: "http://fleet.invalid", Name: "a", PlainHTTP: true}:      "http://fleet.invalid/v1/dial?name=a",
		{URL: "http://fleet.invalid", Name: "a"}:                       "--plain-http",
		{URL: "http://127.0.0.1.invalid", Name: "a"}:                   "--plain-http",
		{URL: "http://localhost", Name: "a", CAs: x509.NewCertPool()}:  "use https",
		{URL: "fleet.invalid:443", Name: "a"}:                          "must look like",
		{URL: "https://me:secret@fleet.invalid", Name: "a"}:            "no user or password",
		{URL: "https://fleet.invalid", Name: "-oProxyCommand"}:         "not a name",
		{URL: "https://fleet.invalid", Name: "a;b"}:                    "not a name",
		{URL: "https://fleet.invalid", Name: "a\n"}:                    "not a name",
		{URL: "https://fleet.invalid", Name: ".."}:                     "not a name",
		{URL: "https://fleet.invalid", Name: strings.Repeat("a", 254)}: "not a name",
	} {
		if d, err := New(*config); err == nil && d.url != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %+v, %v; want %s", config, d, err, want)
		}
	}
}

// fleet passes on the streams that it accepts.
type fleet chan *Stream

func (f fleet) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != Path {
		http.Redirect(w, r, Path, http.StatusFound)
	} else if conn, err := websocket.Accept(w, r, nil); err == nil {
		f <- NewStream(conn)
	}
}

func TestOpenWithTLS(t *testing.T) {
	f := make(fleet, 1)
	server := httptest.NewUnstartedServer(f)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	behindProxy.Store(new(server.Listener.Addr().String()))
	private := x509.NewCertPool()
	private.AddCert(server.Certificate())
	for config, want := range map[*Config]string{
		{URL: server.URL, CAs: private}:              "",
		{URL: "https://fleet.invalid", CAs: private}: "", // Only the proxy can reach that.
		{URL: server.URL}:                            "unknown authority",
		{URL: server.URL + "/moved", CAs: private}:   "answered 302",
	} {
		config.Name = "a"
		d, err := New(*config)
		must(t, err)
		d.client.Transport.(*http.Transport).TLSClientConfig.ServerName = "127.0.0.1"
		s, err := d.Open(t.Context())
		if err == nil {
			s.Close()
			(<-f).Close()
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", config.URL, err, want)
		}
	}
}

func TestRelayConnectsAgain(t *testing.T) {
	dir, err := os.MkdirTemp("", "dial") // t.TempDir may be too long for a socket.
	must(t, err)
	defer os.RemoveAll(dir)
	f, said := make(fleet, 1), make(chan string, 100)
	server := httptest.NewServer(f)
	defer server.Close()
	d, err := New(Config{URL: server.URL, Name: "a"})
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	go func() { d.Relay(ctx, dir, func(s string) { said <- s }); close(said) }()
	hear := func(want string) {
		t.Helper()
		if got := <-said; !strings.Contains(got, want) {
			t.Fatalf("it said %q, want %q", got, want)
		}
	}
	hear("is dendrod running?")

	listener, err := net.Listen("unix", filepath.Join(dir, rundir.Socket))
	must(t, err)
	daemon := &http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "{}") })}
	go func() { _ = daemon.Serve(listener) }()
	defer daemon.Close()
	ask := func() *Stream {
		s := <-f
		t.Cleanup(func() { s.Close() })
		_, err := io.WriteString(s, "GET / HTTP/1.1\r\nHost: x\r\n\r\n")
		must(t, err)
		response, err := http.ReadResponse(bufio.NewReader(s), nil)
		must(t, err)
		response.Body.Close()
		hear("connected to")
		return s
	}
	ask().Close()
	hear("the connection ended")
	s := ask()
	daemon.Close()
	hear("dendrod hung up")
	if _, err := s.Read(make([]byte, 1)); !errors.Is(err, errHungUp) {
		t.Errorf("after the daemon's end the fleet got %v", err)
	}
	stop()
	for range said { // It waits for the relay's end.
	}
}

// pipes is a network in memory, on which time can be faked.
type pipes struct {
	net.Listener
	conns chan net.Conn
}

func (p pipes) Close() error { close(p.conns); return nil }

func (p pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

// lossy drops what is written once it is pulled.
type lossy struct {
	net.Conn
	pulled *atomic.Bool
}

func (l lossy) Write(p []byte) (int, error) {
	if l.pulled.Load() {
		return len(p), nil
	}
	return l.Conn.Write(p)
}

func TestDeadNetworkIsNoticed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, network, pulled := make(fleet, 1), pipes{conns: make(chan net.Conn)}, new(atomic.Bool)
		server := &http.Server{Handler: f, ReadHeaderTimeout: time.Minute}
		go func() { _ = server.Serve(network) }()
		defer server.Close()
		d, err := New(Config{URL: "http://localhost", Name: "a"})
		must(t, err)
		d.client.Transport = &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			network.conns <- far
			return lossy{near, pulled}, nil
		}}
		s, err := d.Open(t.Context())
		must(t, err)
		defer s.Close()
		far := <-f
		defer far.Close()
		ctx, end := context.WithCancelCause(t.Context())
		w := &watched{Stream: s, end: end}
		go w.watch(ctx)
		go func() { _, _ = io.Copy(io.Discard, w) }()
		go func() { _, _ = io.Copy(io.Discard, far) }()
		if time.Sleep(time.Hour); ctx.Err() != nil {
			t.Fatalf("a quiet connection ended: %v", context.Cause(ctx))
		}
		pulled.Store(true)
		if time.Sleep((deadBeats+1)*beat + time.Second); !errors.Is(context.Cause(ctx), errDead) {
			t.Errorf("got %v, want %v", context.Cause(ctx), errDead)
		}
	})
}
