package client

import (
	"context"
	"encoding/json"
	"fmt"

	"example.com/dendro/sml"
)

// Identity returns what the machine offers for enrolment.
func (c *Client) Identity(ctx context.Context) (sml.Identity, error) {
	return fetchEnrolment[sml.Identity](ctx, c, "/v1/identity", nil)
}

// Activate has the TPM recover the secret of a credential.
func (c *Client) Activate(ctx context.Context, credential sml.Credential) (sml.Activation, error) {
	body, err := json.Marshal(credential)
	if err != nil {
		return sml.Activation{}, err
	}
	return fetchEnrolment[sml.Activation](ctx, c, "/v1/activate", body)
}

func fetchEnrolment[T sml.Identity | sml.Activation](ctx context.Context, c *Client, path string, body []byte) (value T, err error) {
	reply, err := c.fetch(ctx, path, body, maxSmallReply)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(reply, &value); err != nil {
		return value, fmt.Errorf("the reply to %s is malformed: %.200s", path, sml.Text(err.Error()))
	}
	return value, nil
}
