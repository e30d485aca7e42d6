package link

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxHeader bounds a reply's header, and a body that nobody wants.
	maxHeader = 16 << 10
	maxReply  = 128 << 20
	// maxStrangersReply is ample for a key, an identity or a summary.
	maxStrangersReply = 1 << 20
	// valueSize is the least that a JSON value counts for. A list of empty ones would otherwise grow
	// twentyfold when it is parsed. An agent's values are longer than this on average.
	valueSize = 48
	gzipFirst = 0x1f
	// maxPause is how long a host may keep the fleet waiting for the next byte.
	maxPause = 30 * time.Second
)

var errStalled = fmt.Errorf("the host sent nothing for %v", maxPause)

// stream is HTTP/1.1 on one connection. It does without http.Transport, which
// would cost each host three goroutines and two large buffers.
type stream struct {
	conn  io.ReadWriteCloser
	limit io.LimitedReader
	in    *bufio.Reader
	// stall breaks the stream. It runs while a reply is due.
	stall *time.Timer
	// heard gets a value when the reader that listen started is done. It is nil if there is none.
	heard chan struct{}

	// What is left of a request to /v1/wait: its whole reply, or the body.
	waitSent bool
	waitBody io.Reader
	// released says that the agent is too old for that route.
	released bool
	// stranger says that the peer has dialled and is not proven.
	stranger atomic.Bool

	failing sync.Once
	failed  chan struct{}
	cause   error
}

func newStream(conn io.ReadWriteCloser) *stream {
	s := &stream{conn: conn, limit: io.LimitedReader{R: conn}, failed: make(chan struct{})}
	s.in = bufio.NewReaderSize(&s.limit, 512) // Large reads bypass it.
	s.stall = time.AfterFunc(maxPause, func() { _ = s.fail(errStalled) })
	s.listen()
	return s
}

// fail closes the stream, and returns the first cause.
func (s *stream) fail(cause error) error {
	s.failing.Do(func() {
		s.cause = cause
		close(s.failed)
		s.conn.Close()
	})
	return s.cause
}

func (s *stream) err() error {
	select {
	case <-s.failed:
		return s.cause
	default:
		return nil
	}
}

// listen keeps a read under way between replies. So the stream's end is noticed
// at once, and a relay's pings are answered.
func (s *stream) listen() {
	if s.stall.Stop(); s.heard != nil {
		return
	}
	heard := make(chan struct{}, 1)
	s.heard, s.limit.N = heard, maxHeader
	go func() {
		if _, err := s.in.Peek(1); err != nil {
			_ = s.fail(err)
		}
		heard <- struct{}{}
	}()
}

// hear takes over from listen.
func (s *stream) hear() error {
	if s.heard != nil {
		select {
		case <-s.heard:
			s.heard = nil
		case <-s.failed:
		}
	}
	return s.err()
}

// send writes a request, which also ends an earlier wait. It reads the rest of
// that wait's reply, so that the next reply is this request's.
func (s *stream) send(method, path string, body []byte) error {
	s.stall.Reset(maxPause)
	// The agent notices only a request that comes after it has sent this header.
	if s.waitSent {
		if err := s.readWaitHeader(); err != nil {
			return err
		}
		s.listen()
		s.stall.Reset(maxPause)
	}
	request := fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: dendro\r\nContent-Length: %d\r\n\r\n%s", method, path, len(body), body)
	if _, err := s.conn.Write(request); err != nil {
		return s.fail(err)
	}
	if s.waitBody != nil {
		_, err := s.readWaitBody()
		return err
	}
	return nil
}

// readHeader leaves a body that is bounded by maxHeader too. It must be read, and
// never closed, since that would read on without a bound.
func (s *stream) readHeader() (*http.Response, error) {
	if err := s.hear(); err != nil {
		return nil, err
	}
	s.limit.N = maxHeader
	response, err := http.ReadResponse(s.in, nil)
	switch {
	case err != nil && s.limit.N == 0:
		return nil, s.fail(fmt.Errorf("the reply's header is over the limit of %d bytes", maxHeader))
	case err != nil:
		return nil, s.fail(fmt.Errorf("%.1500w", err))
	case response.StatusCode < http.StatusOK:
		return nil, s.fail(fmt.Errorf("the host answered %d, which no agent does", response.StatusCode))
	}
	s.limit.N = maxHeader
	return response, nil
}

// RoundTrip carries the requests of agent/client.
func (s *stream) RoundTrip(r *http.Request) (*http.Response, error) {
	var request bytes.Buffer
	if r.Body != nil {
		defer r.Body.Close()
		if _, err := request.ReadFrom(r.Body); err != nil {
			return nil, err
		}
	}
	if err := s.send(r.Method, r.URL.Path, request.Bytes()); err != nil {
		return nil, err
	}
	response, err := s.readHeader()
	if err != nil {
		return nil, err
	} else if err := s.checkSize(response.ContentLength); err != nil {
		return nil, err
	}
	s.limit.N = 2 * maxReply // With room for the framing of chunks.
	response.Body = &body{stream: s, from: response.Body}
	return response, nil
}

var (
	errTooLarge            = fmt.Errorf("the reply is over the limit of %d MiB", maxReply>>20)
	errTooLargeForStranger = fmt.Errorf("the reply is over the limit of %d MiB for a peer that is not proven", maxStrangersReply>>20)
)

func (s *stream) checkSize(size int64) error {
	if size > maxStrangersReply && s.stranger.Load() {
		return s.fail(errTooLargeForStranger)
	} else if size > maxReply {
		return s.fail(errTooLarge)
	}
	return nil
}

func (s *stream) budget() *budget {
	if s.stranger.Load() {
		return strangersReplies
	}
	return replies
}

// release gives the last reply's memory back. The peer may have been proven since it began.
func (s *stream) release() {
	strangersReplies.release(s)
	replies.release(s)
}

// body holds a reply to the bounds on size, pauses and memory.
type body struct {
	stream *stream
	from   io.Reader
	// size is the bytes that were read, and values the commas among them.
	size, values int64
}

// weight is about what the reply takes in memory.
func (b *body) weight() int64 { return max(b.size, valueSize*b.values) }

func (b *body) Read(p []byte) (int, error) {
	s := b.stream
	s.stall.Reset(maxPause)
	// A chunked body fills all of p before it returns.
	n, err := b.from.Read(p[:min(len(p), freeReply)])
	if b.size == 0 && n > 0 && p[0] == gzipFirst {
		return 0, s.fail(errors.New("the reply is compressed, which no agent's is")) // The parser would unpack it.
	}
	before := b.weight()
	b.size, b.values = b.size+int64(n), b.values+int64(bytes.Count(p[:n], []byte{','}))
	if excess := s.checkSize(b.weight()); excess != nil {
		return 0, excess
	} else if err != nil && !errors.Is(err, io.EOF) {
		return 0, s.fail(err)
	} else if b.weight() > max(freeReply, before) {
		s.stall.Stop() // The wait for memory is not the host's.
		if err := s.budget().take(s, b.weight()-before); err != nil {
			return 0, err
		}
	}
	return n, err
}

// Close leaves the stream at the start of the next reply, or broken.
func (b *body) Close() error {
	s := b.stream
	if s.err() == nil {
		if _, err := io.CopyN(io.Discard, b, maxHeader); !errors.Is(err, io.EOF) {
			return s.fail(errors.New("the reply is longer than it may be"))
		}
		s.listen()
	}
	return nil
}
