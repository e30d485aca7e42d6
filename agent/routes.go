package agent

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

// maxInventoryRequest has room for sml.MaxAsks of the longest prefixes.
const maxInventoryRequest = 256 << 10

// routes returns the socket's API, which docs/reference/openapi.yaml describes.
func (a *Agent) routes() map[string]route {
	routes := map[string]route{
		"/v1/status":    get(func(context.Context) (sml.Status, error) { return a.Status(), nil }),
		"/v1/key":       get(func(context.Context) (keyReply, error) { return keyReply{string(a.key)}, a.noKey }),
		"/v1/quote":     post(a.serveQuote, maxRequest, `{"nonce": "HEX"}`),
		"/v1/summary":   post(a.serveSummary, maxRequest, `{"nonce": "HEX", "top": {"depth": N}}`),
		"/v1/inventory": post(a.serveInventory, maxInventoryRequest, `{"size": N, "asks": [{"prefix": "HEX/BITS", "depth": N}]}`),
		"/v1/executed":  post(a.serveExecuted, maxInventoryRequest, `{"nonce": "HEX", "size": N, "keys": "BASE64"}`),
		"/v1/wait":      {http.MethodPost, maxRequest, a.serveWait},
		"/v1/identity":  get(a.serveIdentity),
		"/v1/activate":  post(a.serveActivate, maxRequest, `{"index": N, "blob": "BASE64", "seed": "BASE64"}`),
	}
	if a.config.Metrics != nil {
		routes["/metrics"] = route{http.MethodGet, maxRequest, a.config.Metrics(a.Status).ServeHTTP}
	}
	return routes
}

type keyReply struct {
	PEM string `json:"pem"`
}

// withTPM waits for the client's turn, and runs job on the keeper's goroutine.
// The turn ends before the reply begins, so a slow reader holds up nobody.
func (a *Agent) withTPM(ctx context.Context, job func() error) error {
	return withTurn(ctx, func() error { return a.keeper.do(ctx, job) })
}

// withQuote gives use a fresh quote, on the keeper's goroutine.
func (a *Agent) withQuote(ctx context.Context, nonce []byte, bootBank crypto.Hash, use func(sml.Quote) error) error {
	if len(nonce) == 0 {
		return fmt.Errorf("%w: a quote needs a nonce, or it could be replayed", errRequest)
	}
	a.exec.Sync(ctx)
	return a.withTPM(ctx, func() error {
		quote, err := a.keeper.quote(ctx, nonce, bootBank)
		if err != nil {
			return err
		}
		return use(quote)
	})
}

func (a *Agent) serveQuote(ctx context.Context, request bulk.Request) (reply stream, err error) {
	logs, bank := a.boot.firmware()
	var head *sml.Evidence
	err = a.withQuote(ctx, request.Nonce, bank, func(quote sml.Quote) (err error) {
		if logs != nil {
			logs.PCRs = a.keeper.lastQuote.forBoot
		}
		head, reply, err = a.keeper.evidence(quote, request.From, slices.Contains(request.Encodings, bulk.Compact))
		return err
	})
	if err == nil {
		head.Boot = logs
		a.boot.complete(ctx, head, request.Boot)
	}
	return reply, err
}

func (a *Agent) serveSummary(ctx context.Context, request sml.SummaryRequest) (reply sml.SummaryReply, err error) {
	if err := checkAsks(request.Top); err != nil {
		return reply, err
	}
	var size uint64
	err = a.withQuote(ctx, request.Nonce, 0, func(quote sml.Quote) (err error) {
		size = a.keeper.journal.forest.Checkpoint.Size
		reply.Summary, err = a.keeper.summarize(quote)
		return err
	})
	if err != nil {
		return reply, err
	}
	inventory, err := a.store.inventoryAt(size)
	if err == nil {
		reply.Top, err = inventory.answer(request.Top)
	}
	return reply, err
}

func (a *Agent) serveInventory(ctx context.Context, request sml.InventoryRequest) (stream, error) {
	inventory, err := a.store.inventoryAt(request.Size)
	if err != nil {
		return stream{}, err
	}
	return stream{jsonType, func(w io.Writer) error { return inventory.writeAnswers(ctx, w, request.Asks) }}, checkAsks(request.Asks...)
}

func checkAsks(asks ...sml.Ask) error {
	if len(asks) > sml.MaxAsks {
		return fmt.Errorf("%w: %d asks, and the limit is %d", errRequest, len(asks), sml.MaxAsks)
	}
	for _, ask := range asks {
		if ask.Depth < 0 || ask.Depth > sml.MaxDepth {
			return fmt.Errorf("%w: a depth of %d; want 0 to %d", errRequest, ask.Depth, sml.MaxDepth)
		}
	}
	return nil
}

// serveExecuted says which items have an exec measurement. The TPM signs that
// statement as the nonce of a quote of PCR 0 alone. A client chooses the nonce of
// other quotes, but those select more PCRs, so it cannot forge this answer.
func (a *Agent) serveExecuted(ctx context.Context, request sml.ExecutedRequest) (reply sml.ExecutedReply, err error) {
	if len(request.Nonce) == 0 {
		return reply, fmt.Errorf("%w: an answer needs a nonce, or it could be replayed", errRequest)
	} else if n := len(request.Keys); n%keySize != 0 || n > keySize*sml.MaxExecutedKeys {
		return reply, fmt.Errorf("%w: %d bytes of keys; want up to %d keys of %d bytes", errRequest, n, sml.MaxExecutedKeys, keySize)
	}
	inventory, err := a.store.inventoryAt(request.Size)
	if err != nil {
		return reply, err
	}
	var root sml.Hash
	root, reply.Executed = inventory.executed(request.Keys)
	reply.Context = a.store.contextsOf(request.Keys)
	statement := request.Statement(root, reply.Executed)
	err = a.withTPM(ctx, func() (err error) {
		reply.Quote.Message, reply.Quote.Signature, err = a.keeper.tpm.Quote(statement[:], []tpm.Selection{{Bank: crypto.SHA256, PCRs: []int{0}}})
		return err
	})
	return reply, err
}

func (a *Agent) serveIdentity(ctx context.Context) (identity sml.Identity, err error) {
	err = a.withTPM(ctx, func() (err error) {
		identity, err = a.keeper.tpm.Identity()
		return err
	})
	return identity, err
}

func (a *Agent) serveActivate(ctx context.Context, credential sml.Credential) (reply sml.Activation, err error) {
	err = a.withTPM(ctx, func() (err error) {
		reply.Secret, err = a.keeper.tpm.Activate(credential)
		return err
	})
	if errors.Is(err, tpm.ErrCredential) {
		return sml.Activation{Refusal: sml.Text(err.Error())}, nil // An answer, for the validator to judge.
	}
	return reply, err
}
