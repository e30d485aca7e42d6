package simulate

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"

	"example.com/dendro/internal/format/bulk"
)

// session is one connection to a host. It takes one goroutine, also during a long poll.
type session struct {
	host *Host
	conn io.ReadWriteCloser

	// mu is held for each write. It comes before the host's.
	mu sync.Mutex
	// waiting says that a long poll lacks its body. known is the count that it was asked with.
	waiting bool
	known   uint64
}

type checkpointCount struct {
	Checkpoints uint64 `json:"checkpoints"`
}

// Serve answers on conn until that ends or ctx does, and closes it.
func (h *Host) Serve(ctx context.Context, conn io.ReadWriteCloser) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	s := &session{host: h, conn: conn}
	if !h.enter(s) {
		return
	}
	defer h.leave(s)
	for in := bufio.NewReaderSize(conn, 512); s.answer(ctx, in) == nil; {
	}
}

func (h *Host) enter(s *session) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.manner != Stopped {
		h.sessions = append(h.sessions, s)
	}
	return h.manner != Stopped
}

func (h *Host) leave(s *session) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sessions = slices.DeleteFunc(h.sessions, func(other *session) bool { return other == s })
}

// answer serves one request. Its arrival ends a long poll.
func (s *session) answer(ctx context.Context, in *bufio.Reader) error {
	request, err := http.ReadRequest(in)
	if err != nil {
		return err
	}
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return err
	}
	manner, err := s.host.outlast(ctx, Hung)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.endWait(true); err != nil {
		return err
	}
	switch path := request.URL.Path; {
	case path == "/v1/wait" && manner != Released:
		return s.beginWait(body)
	case path == "/v1/quote" && manner == Endless:
		return s.flood()
	default:
		reply, err := s.host.reply(ctx, path, body)
		return s.send(reply, err)
	}
}

func (s *session) beginWait(body []byte) error {
	var known checkpointCount
	if err := json.Unmarshal(body, &known); err != nil {
		return s.send(nil, err)
	}
	s.waiting, s.known = true, known.Checkpoints
	if _, err := io.WriteString(s.conn, "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n"); err != nil {
		return err
	}
	return s.endWait(false)
}

// endWait answers a long poll, if there is a new checkpoint or it must end anyway.
func (s *session) endWait(anyway bool) error {
	if !s.waiting {
		return nil
	}
	count := s.host.status().Checkpoints
	if count == s.known && !anyway {
		return nil
	}
	s.waiting = false
	body := fmt.Sprintf(`{"checkpoints":%d}`, count)
	_, err := fmt.Fprintf(s.conn, "%x\r\n%s\r\n0\r\n\r\n", len(body), body)
	return err
}

func (s *session) hint() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.host.is(Hung) {
		_ = s.endWait(false) // The reader finds out.
	}
}

func (s *session) flood() error {
	_, err := io.WriteString(s.conn, "HTTP/1.1 200 OK\r\n\r\n")
	for spaces := bytes.Repeat([]byte{' '}, 16<<10); err == nil; {
		_, err = s.conn.Write(spaces)
	}
	return err
}

func (s *session) send(body []byte, err error) error {
	code := http.StatusOK
	if err != nil {
		if code = http.StatusBadRequest; errors.Is(err, errors.ErrUnsupported) {
			code = http.StatusNotFound
		}
		body, _ = json.Marshal(map[string]string{"error": err.Error()})
	}
	_, err = fmt.Fprintf(s.conn, "HTTP/1.1 %d %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", code, http.StatusText(code), len(body), body)
	return err
}

// reply has no route for enrolment, which needs a TPM.
func (h *Host) reply(ctx context.Context, path string, body []byte) ([]byte, error) {
	switch path {
	case "/v1/status":
		return json.Marshal(h.status())
	case "/v1/key":
		return json.Marshal(map[string]string{"pem": string(h.Key())})
	case "/v1/quote":
		return h.encodeQuote(ctx, body)
	case "/v1/summary":
		return exchange(ctx, body, h.Summary)
	case "/v1/inventory":
		return exchange(ctx, body, h.Inventory)
	case "/v1/executed":
		return exchange(ctx, body, h.Executed)
	}
	return nil, fmt.Errorf("%w: there is no route %.80s", errors.ErrUnsupported, path)
}

// encodeQuote lays the evidence out as the agent does, which decides how fast it is parsed.
func (h *Host) encodeQuote(ctx context.Context, body []byte) ([]byte, error) {
	var request bulk.Request
	if err := json.Unmarshal(body, &request); err != nil {
		return nil, err
	}
	whole, err := h.Quote(ctx, request.QuoteRequest)
	if err != nil {
		return nil, err
	}
	head := *whole
	head.Steps, head.Measurements, head.Tree = nil, nil, nil
	var out bytes.Buffer
	if slices.Contains(request.Encodings, bulk.Compact) && head.From == nil {
		err = bulk.WriteCompact(&out, &head, each(whole.Steps), each(whole.Measurements))
	} else {
		err = head.EncodeStream(&out, each(whole.Steps), each(whole.Measurements), bytes.NewReader(whole.Tree))
	}
	return out.Bytes(), err
}

func each[T any](list []T) func(func(T, error) bool) {
	return func(yield func(T, error) bool) {
		for _, element := range list {
			if !yield(element, nil) {
				return
			}
		}
	}
}

func exchange[Q, R any](ctx context.Context, body []byte, serve func(context.Context, Q) (R, error)) ([]byte, error) {
	var request Q
	if err := json.Unmarshal(body, &request); err != nil {
		return nil, err
	}
	reply, err := serve(ctx, request)
	if err != nil {
		return nil, err
	}
	return json.Marshal(reply)
}
