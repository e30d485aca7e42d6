package bulk

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// shortReply is the size up to which JSON is simply parsed whole.
const shortReply = 64 << 10

// Request is a request for a quote, from a client that reads streams. An agent
// that does not know the further key ignores it, and sends JSON.
type Request struct {
	sml.QuoteRequest
	// Encodings lists what the client can read besides JSON.
	Encodings []string `json:"encodings,omitempty"`
}

// Receive reads an agent's reply, which may unpack to limit bytes. Compact evidence
// is read as it arrives, and only once. The stream takes over body, also if this fails.
func Receive(body io.ReadCloser, limit int64) (*Stream, error) {
	r := bufio.NewReader(body)
	if !isCompact(r) {
		defer body.Close()
		return readJSON(r)
	}
	return openCompact(&compactBulk{r: r, limit: limit}, body)
}

// Keep is [Receive] for a caller that reads the evidence later, or more than once.
// It reads all of body before it returns, and then [Stream.Len] is the whole length.
func Keep(body io.Reader, limit int64) (s *Stream, err error) {
	if r := bufio.NewReader(body); isCompact(r) {
		kept := input.Keep(r)
		s, err = openCompact(&compactBulk{r: bufio.NewReader(kept.From(0)), kept: kept, limit: limit}, kept)
	} else {
		s, err = readJSON(r)
	}
	if err != nil {
		return nil, err
	} else if err := s.Check(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func isCompact(r *bufio.Reader) bool {
	line, _ := r.Peek(len(Compact) + 1) // A reply gives its error again.
	return string(line) == Compact+"\n"
}

func openCompact(c *compactBulk, closer io.Closer) (*Stream, error) {
	head, err := c.open()
	if err != nil {
		return nil, errors.Join(err, closer.Close())
	}
	return &Stream{Head: head, Lean: true, source: c, closers: []io.Closer{closer}}, nil
}

func readJSON(r io.Reader) (*Stream, error) {
	start, err := io.ReadAll(io.LimitReader(r, shortReply))
	if err != nil {
		return nil, err
	} else if len(start) == shortReply {
		return Open(input.Keep(io.MultiReader(bytes.NewReader(start), r)))
	}
	e, err := sml.ParseEvidence(start)
	if err != nil {
		return nil, err
	}
	return Of(e), nil
}
