package dial

import (
	"context"
	"errors"
	"io"

	"github.com/coder/websocket"
)

// Stream is the bytes of a WebSocket's messages. One goroutine may read while
// another writes. Nothing has a deadline: Close ends whatever is under way.
type Stream struct {
	conn    *websocket.Conn
	message io.Reader
}

// NewStream takes over conn.
func NewStream(conn *websocket.Conn) *Stream {
	conn.SetReadLimit(-1) // No message is ever held whole.
	return &Stream{conn: conn}
}

func (s *Stream) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		if s.message == nil {
			if _, s.message, err = s.conn.Reader(context.Background()); err != nil {
				s.message = nil
				break
			}
		}
		// A message ends with io.EOF itself, and a broken connection with an error that wraps it.
		if n, err = s.message.Read(p); err == io.EOF { //nolint:errorlint // See above.
			s.message, err = nil, nil
		}
	}
	if errors.Is(err, io.EOF) {
		err = errHungUp
	}
	return n, err
}

var errHungUp = errors.New("the other side hung up")

func (s *Stream) Write(p []byte) (int, error) {
	if err := s.conn.Write(context.Background(), websocket.MessageBinary, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Ping returns once the other side has answered. Another goroutine must be reading.
func (s *Stream) Ping(ctx context.Context) error { return s.conn.Ping(ctx) }

// Close does not wait for the other side.
func (s *Stream) Close() error { return s.conn.CloseNow() }
