package client

import (
	"context"

	"example.com/dendro/sml"
)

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
	return post[sml.ExecutedReply](ctx, c, "/v1/executed", request, maxSmallReply)
}
