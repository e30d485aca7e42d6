package validator

import (
	"context"
	"errors"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// mostExecutedRequests bounds the quotes that one attestation spends on this
// question. Beyond that, the log is the cheaper way to answer it.
const mostExecutedRequests = 16

// executedAsker is a Machine that can say which items were executed.
type executedAsker interface {
	Executed(context.Context, sml.ExecutedRequest) (sml.ExecutedReply, error)
}

// askExecuted tells the judge which of its suspects were executed, which the
// inventory does not say. It returns errNeedsLog if the machine cannot tell.
func askExecuted(ctx context.Context, machine Machine, j *judge, quoted sml.Checkpoint, o Options) (findings, error) {
	asker, ok := machine.(executedAsker)
	var doubted []treebuilder.Key
	for key := range j.doubts {
		doubted = append(doubted, key)
	}
	if n := len(doubted); n > 0 && !ok || n > mostExecutedRequests*sml.MaxExecutedKeys {
		return findings{}, errNeedsLog
	}
	for keys := range slices.Chunk(doubted, sml.MaxExecutedKeys) {
		request := sml.ExecutedRequest{Nonce: o.Nonce, Size: quoted.Size}
		for _, key := range keys {
			request.Keys = append(request.Keys, key[:]...)
		}
		reply, err := asker.Executed(ctx, request)
		if errors.Is(err, errors.ErrUnsupported) {
			return findings{}, errNeedsLog
		} else if err != nil {
			return findings{}, err
		}
		if found := checkExecuted(request, reply, quoted.InventoryRoot, keys, o); found.failed() {
			return found, nil
		}
		for i, key := range keys {
			if reply.Executed[i] {
				j.markExecuted(key)
			}
		}
		j.addContext(reply.Context)
	}
	return findings{}, nil
}

// checkExecuted wants the answer under the TPM's signature. Without that, whoever
// relays it could say that a program was only read, and have it pass as data.
//
// The agent quotes any nonce for anyone, so the nonce alone would not do. But it
// selects a single PCR in this quote and in no other.
func checkExecuted(request sml.ExecutedRequest, reply sml.ExecutedReply, inventory sml.Hash, keys []treebuilder.Key, o Options) findings {
	if len(reply.Executed) != len(keys) {
		return failure(CheckInventory, "the machine said of %d items whether they were executed, and was asked about %d", len(reply.Executed), len(keys))
	}
	statement := request.Statement(inventory, reply.Executed)
	message, found := checkSigned(reply.Quote, o.Key, statement[:])
	if found.failed() {
		return failure(CheckInventory, "the machine's word on which items were executed is not signed by its TPM")
	}
	info, _ := message.Attested.Quote() // checkSigned has seen that it is one.
	if s := info.PCRSelect.PCRSelections; len(s) != 1 || len(s[0].PCRSelect) == 0 || s[0].PCRSelect[0] != 1 || !isZero(s[0].PCRSelect[1:]) {
		return failure(CheckInventory, "the machine's word on which items were executed is in a quote that any client could have asked for")
	}
	return findings{}
}
