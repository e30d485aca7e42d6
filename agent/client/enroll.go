package client

import (
	"context"

	"example.com/dendro/sml"
)

// Identity returns what the machine offers for enrolment.
func (c *Client) Identity(ctx context.Context) (sml.Identity, error) {
	return fetch[sml.Identity](ctx, c, "/v1/identity", nil, maxSmallReply)
}

// Activate has the TPM recover the secret of a credential.
func (c *Client) Activate(ctx context.Context, credential sml.Credential) (sml.Activation, error) {
	return post[sml.Activation](ctx, c, "/v1/activate", credential, maxSmallReply)
}
