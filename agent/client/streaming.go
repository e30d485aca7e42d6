package client

import (
	"cmp"
	"context"
	"encoding/json"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
)

// Streaming is a [Client] whose evidence validator.Attest judges as it arrives. It
// asks for the compact encoding, and takes JSON from a daemon that lacks it.
//
// A plain client does not do so, because a type that embeds one may rely on Attest to call its own Quote.
type Streaming struct{ *Client }

// Streaming returns the same client, for validator.Attest to stream from.
func (c *Client) Streaming() Streaming { return Streaming{c} }

// Stream is like Quote, but returns while the evidence arrives. ctx must last
// until the stream is closed.
//
// Deprecated: Only dendro itself needs this.
func (s Streaming) Stream(ctx context.Context, request sml.QuoteRequest) (*bulk.Stream, error) {
	r, err := s.ask(ctx, request)
	if err != nil {
		return nil, err
	}
	return bulk.Receive(r, maxEvidence)
}

// Keep is like Stream, but returns once all has arrived, and the stream can be read
// again. Compact evidence may unpack to limit bytes, or to the usual limit if that is 0.
//
// Deprecated: Only dendro itself needs this.
func (s Streaming) Keep(ctx context.Context, request sml.QuoteRequest, limit int64) (*bulk.Stream, error) {
	r, err := s.ask(ctx, request)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return bulk.Keep(r, cmp.Or(limit, maxEvidence))
}

func (s Streaming) ask(ctx context.Context, request sml.QuoteRequest) (*reply, error) {
	body, err := json.Marshal(bulk.Request{QuoteRequest: request, Encodings: []string{bulk.Compact}})
	if err != nil {
		return nil, err
	}
	return s.open(ctx, "/v1/quote", body, maxEvidence)
}
