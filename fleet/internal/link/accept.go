package link

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"

	"example.com/dendro/internal/cli/dial"
)

// The bounds on peers that have dialled and are not proven. When there is no
// room, a newcomer takes the place of one that has had its fair time, or else of
// one from a source that has more than its share.
const (
	maxStrangers = 2048
	fairTime     = 10 * time.Second
	strangerTime = 2 * time.Minute
)

// ErrBusy says that too many peers have yet to prove who they are.
var ErrBusy = errors.New("too many hosts are connecting; try again")

// Accept answers GET /v1/dial?name=NAME, also when it fails. The link outlasts
// the request, and the handler should return, which frees its memory.
//
// The name is only a claim. Unless [Link.Proven] is called, the link is closed
// after two minutes, or sooner when others need its place.
func Accept(w http.ResponseWriter, r *http.Request) (name string, l *Link, err error) {
	name = strings.Clone(r.URL.Query().Get("name"))
	if err := CheckName(name); err != nil {
		return "", nil, refuse(w, http.StatusBadRequest, err)
	}
	l = new(Link)
	if !strangers.enter(l, dial.Source(r.RemoteAddr)) {
		w.Header().Set("Retry-After", "1")
		return "", nil, refuse(w, http.StatusServiceUnavailable, ErrBusy)
	}
	thin := &thinHijacker{ResponseWriter: w, raw: new(meteredConn)}
	conn, err := websocket.Accept(thin, r, &websocket.AcceptOptions{Subprotocols: []string{dial.Protocol}})
	if err != nil {
		l.Close()
		return "", nil, err
	}
	s := newStream(dialled{dial.NewStream(conn), thin.raw})
	s.stranger.Store(true)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.current = s; l.closed {
		return "", nil, s.fail(ErrBusy)
	}
	return name, l, nil
}

// Proven frees a link of Accept from the bounds on strangers. Call it when the
// peer has answered a fresh nonce with the host's key.
func (l *Link) Proven() {
	strangers.leave(l)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.current != nil {
		l.current.stranger.Store(false)
	}
}

// Dial is the host's end of Accept, for simulated hosts. base is the fleet's URL.
// The fleet's HTTP requests arrive on the stream. A host that serves /v1/wait
// must send that reply's header at once, and its body when more arrives.
func Dial(ctx context.Context, base, name string) (io.ReadWriteCloser, error) {
	dialer, err := dial.New(dial.Config{URL: base, Name: name})
	if err != nil {
		return nil, err
	}
	stream, err := dialer.Open(ctx)
	if err != nil {
		return nil, err
	}
	return stream, nil
}

func refuse(w http.ResponseWriter, code int, err error) error {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(map[string]string{"error": err.Error()}) // A peer that hung up needs no answer.
	return err
}

// thinHijacker gives the WebSocket small buffers of its own. Those of net/http
// are large, and keep the rest of its connection alive.
type thinHijacker struct {
	http.ResponseWriter
	raw *meteredConn
}

func (t *thinHijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, _, err := http.NewResponseController(t.ResponseWriter).Hijack() // A peer sends nothing before it is asked.
	t.raw.Conn = conn
	return t.raw, bufio.NewReadWriter(bufio.NewReaderSize(t.raw, 256), bufio.NewWriterSize(t.raw, 512)), err
}

// dialled ends a flood of pings or empty messages, which no bound on replies would see.
type dialled struct {
	*dial.Stream
	raw *meteredConn
}

func (d dialled) Read(p []byte) (int, error) {
	d.raw.left = len(p) + maxHeader
	return d.Stream.Read(p)
}

type meteredConn struct {
	net.Conn
	left int
}

func (m *meteredConn) Read(p []byte) (int, error) {
	if m.left <= 0 {
		return 0, errors.New("the peer sends frames without data")
	}
	n, err := m.Conn.Read(p)
	m.left -= n
	return n, err
}
