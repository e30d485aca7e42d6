package validator

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
)

// Machine is the far side of an attestation, such as a *client.Client. Nothing
// that it returns is trusted.
//
// A machine may also have the method Executed of a *client.Client. Without that,
// fast mode reads the whole log whenever it must know which files were executed.
// The evidence of a client.Streaming is judged as it arrives.
type Machine interface {
	Quote(context.Context, sml.QuoteRequest) (*sml.Evidence, error)
	Summary(context.Context, sml.SummaryRequest) (sml.SummaryReply, error)
	Inventory(context.Context, sml.InventoryRequest) (sml.InventoryReply, error)
}

// streamer is a machine that can hand over its evidence in pieces.
type streamer interface {
	Stream(context.Context, sml.QuoteRequest) (*bulk.Stream, error)
}

// Attest asks a machine for what it needs under a fresh nonce, and judges it.
// It does not read options.Nonce. With a State it asks only for what is new.
func Attest(ctx context.Context, machine Machine, options Options) (*Verdict, error) {
	options.Nonce = freshNonce()
	if err := options.check(); err != nil {
		return nil, err
	}
	rules, done, err := options.Rules.snapshot()
	if err != nil {
		return nil, err
	}
	defer done()
	options.Rules = rules // What is asked for depends on the catalog too.
	var verdict *Verdict
	switch from := options.Cursor(); {
	case options.Fast:
		if verdict, err = attestFast(ctx, machine, options); !errors.Is(err, errNeedsLog) {
			return verdict, err
		}
	case from != nil && !options.Outline: // An outline is drawn from the whole log.
		var partial bool
		verdict, partial, err = auditFrom(ctx, machine, options, from)
		// The whole log narrows tamper down, and may hold the signature, the key or
		// the rest of the endorsed subtree by which a file passes.
		if err != nil || !partial || len(verdict.Tamper) == 0 && !verdict.needsWholeLog {
			return verdict, err
		}
	}
	options.Nonce = freshNonce()
	verdict, _, err = auditFrom(ctx, machine, options, nil)
	return verdict, err
}

// auditFrom asks for the log from a cursor on, or for all of it. It also reports
// whether the machine left the start out, which it does not after a reboot.
func auditFrom(ctx context.Context, machine Machine, o Options, from *sml.Cursor) (_ *Verdict, partial bool, err error) {
	request := sml.QuoteRequest{Nonce: o.Nonce, From: from, Boot: o.bootRequest(from)}
	source, streams := machine.(streamer)
	if !streams {
		evidence, err := machine.Quote(ctx, request)
		if err != nil {
			return nil, false, err
		}
		verdict, err := Audit(evidence, o)
		return verdict, evidence.From != nil, err
	}
	s, err := source.Stream(ctx, request)
	if err != nil {
		return nil, false, err
	}
	verdict, err := AuditStream(s, o)
	if _ = s.Close(); err == nil && verdict.unplaced {
		verdict = placeTamper(ctx, machine, o, verdict)
	}
	return verdict, s.Head.From != nil, err
}

// placeTamper asks again for evidence that came without its tree, to say where its log
// was altered. A machine cannot use that to take the tamper back: the first verdict
// stands unless the second is about an altered log too.
func placeTamper(ctx context.Context, machine Machine, o Options, first *Verdict) *Verdict {
	o.Nonce = freshNonce()
	evidence, err := machine.Quote(ctx, sml.QuoteRequest{Nonce: o.Nonce, Boot: o.bootRequest(nil)})
	if err == nil {
		second, err := Audit(evidence, o)
		if err == nil && slices.ContainsFunc(second.Tamper, func(t Tamper) bool { return t.Check == CheckLogTree }) {
			return second
		}
	}
	first.add(caveat("The machine did not send the altered log again with its tree, so the tamper could not be narrowed down, and no file was judged."))
	return first
}

// freshNonce is short enough for a TPM that has only SHA-256.
func freshNonce() []byte {
	nonce := make([]byte, 20)
	rand.Read(nonce)
	return nonce
}
