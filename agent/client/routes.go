package client

import (
	"bytes"
	"context"
	"encoding/json"
	"io"

	"example.com/dendro/sml"
)

// Status returns the daemon's account of itself.
func (c *Client) Status(ctx context.Context) (sml.Status, error) {
	return fetch[sml.Status](ctx, c, "/v1/status", nil, maxSmallReply)
}

type keyReply struct {
	PEM string `json:"pem"`
}

// Key returns the attestation key as PEM.
func (c *Client) Key(ctx context.Context) ([]byte, error) {
	key, err := fetch[keyReply](ctx, c, "/v1/key", nil, maxSmallReply)
	return []byte(key.PEM), err
}

// Quote returns fresh evidence.
func (c *Client) Quote(ctx context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	var reply bytes.Buffer
	if err := c.WriteQuote(ctx, &reply, request); err != nil {
		return nil, err
	}
	return sml.ParseEvidence(reply.Bytes())
}

// WriteQuote is like Quote, but copies the evidence file to w as it arrives.
func (c *Client) WriteQuote(ctx context.Context, w io.Writer, request sml.QuoteRequest) error {
	body, err := json.Marshal(request)
	if err != nil {
		return err
	}
	return c.call(ctx, w, "/v1/quote", body, maxEvidence)
}

// Summary returns a fresh quote with the top of the inventory.
func (c *Client) Summary(ctx context.Context, request sml.SummaryRequest) (sml.SummaryReply, error) {
	return post[sml.SummaryReply](ctx, c, "/v1/summary", request, maxInventory)
}

// Inventory returns parts of the inventory of an earlier summary.
func (c *Client) Inventory(ctx context.Context, request sml.InventoryRequest) (sml.InventoryReply, error) {
	return post[sml.InventoryReply](ctx, c, "/v1/inventory", request, maxInventory)
}

// Executed returns the daemon's signed word on which items were executed. The
// error is [errors.ErrUnsupported] if the daemon is too old to give it.
func (c *Client) Executed(ctx context.Context, request sml.ExecutedRequest) (sml.ExecutedReply, error) {
	return post[sml.ExecutedReply](ctx, c, "/v1/executed", request, maxInventory)
}

// Identity returns what the machine offers for enrolment.
func (c *Client) Identity(ctx context.Context) (sml.Identity, error) {
	return fetch[sml.Identity](ctx, c, "/v1/identity", nil, maxSmallReply)
}

// Activate has the TPM recover the secret of a credential.
func (c *Client) Activate(ctx context.Context, credential sml.Credential) (sml.Activation, error) {
	return post[sml.Activation](ctx, c, "/v1/activate", credential, maxSmallReply)
}
