package agent

import (
	"context"
	"crypto"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

const keySize = len(treebuilder.Key{})

func (a *Agent) serveExecuted(w http.ResponseWriter, r *http.Request) {
	answer, err := a.executed(r)
	if err != nil {
		refuse(w, err)
		return
	}
	reply(w, http.StatusOK, answer)
}

// executed says which items have an exec measurement, and has the TPM sign that.
// No other request gives a quote of PCR 0 alone, so no client can forge the answer.
func (a *Agent) executed(r *http.Request) (answer sml.ExecutedReply, err error) {
	var request sml.ExecutedRequest
	if err := json.NewDecoder(r.Body).Decode(&request); err != nil {
		return answer, fmt.Errorf(`%w: want {"nonce": "HEX", "size": N, "keys": "BASE64"}: %w`, errRequest, err)
	} else if len(request.Nonce) == 0 {
		return answer, fmt.Errorf("%w: an answer needs a nonce, or it could be replayed", errRequest)
	} else if n := len(request.Keys); n%keySize != 0 || n > keySize*sml.MaxExecutedKeys {
		return answer, fmt.Errorf("%w: %d bytes of keys; want up to %d keys of %d bytes", errRequest, n, sml.MaxExecutedKeys, keySize)
	}
	inventory, err := a.keeper.store.inventoryAt(request.Size)
	if err != nil {
		return answer, err
	}
	var root sml.Hash
	root, answer.Executed = inventory.executed(request.Keys)
	statement := request.Statement(root, answer.Executed)

	done, err := takeTurn(r.Context())
	if err != nil {
		return answer, err
	}
	defer done()
	var quote sml.Quote
	err = a.keeper.do(r.Context(), func(context.Context) (err error) {
		quote.Message, quote.Signature, err = a.keeper.tpm.Quote(statement[:], []tpm.Selection{{Bank: crypto.SHA256, PCRs: []int{0}}})
		return err
	})
	if err == nil {
		answer.Quote = quote
	}
	return answer, err
}

// executed returns the inventory's root, and for each key whether its item has
// run by now.
func (v inventoryAt) executed(keys []byte) (root sml.Hash, executed []bool) {
	v.store.mu.Lock()
	defer v.store.mu.Unlock()
	executed = make([]bool, 0, len(keys)/keySize)
	for key := range slices.Chunk(keys, keySize) {
		ref, _, found, _ := treebuilder.Find(v.store.inventory, treebuilder.Prefix{Key: treebuilder.Key(key), Bits: 8 * keySize})
		executed = append(executed, found && v.store.sources.executed[int(^ref)])
	}
	_, root = v.trie.Top()
	return root, executed
}
