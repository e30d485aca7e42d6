package validator

import (
	"context"
	"crypto/rand"

	"example.com/dendro/sml"
)

// Machine is the far side of an attestation, such as a *client.Client. Nothing
// that it returns is trusted.
type Machine interface {
	Quote(context.Context, sml.QuoteRequest) (*sml.Evidence, error)
	Summary(context.Context, sml.SummaryRequest) (sml.SummaryReply, error)
	Inventory(context.Context, sml.InventoryRequest) (sml.InventoryReply, error)
}

// Attest asks a machine for what it needs under a fresh nonce, and judges it.
// It does not read options.Nonce. With a State it asks only for what is new.
func Attest(ctx context.Context, machine Machine, options Options) (*Verdict, error) {
	options.Nonce = freshNonce()
	if err := options.check(); err != nil {
		return nil, err
	}
	if options.Fast {
		return attestFast(ctx, machine, options)
	}
	request := sml.QuoteRequest{Nonce: options.Nonce, From: options.Cursor()}
	for {
		evidence, err := machine.Quote(ctx, request)
		if err != nil {
			return nil, err
		}
		verdict, err := Audit(evidence, options)
		if err != nil || evidence.From == nil || request.From == nil || !options.needsWholeLog(verdict) {
			return verdict, err
		}
		options.Nonce = freshNonce()
		request = sml.QuoteRequest{Nonce: options.Nonce}
	}
}

// freshNonce is short enough for a TPM that has only SHA-256.
func freshNonce() []byte {
	nonce := make([]byte, 20)
	rand.Read(nonce)
	return nonce
}

// needsWholeLog reports whether a bad verdict on the end of a log could be put
// better with all of it. That narrows tamper down, and may hold the signature,
// key or endorsed subtree by which a file passes.
func (o Options) needsWholeLog(v *Verdict) bool {
	rules := o.Rules.orNone()
	return len(v.Tamper) > 0 || v.newFaults && (rules.usesSignatures() || len(rules.subtrees) > 0)
}
