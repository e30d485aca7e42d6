package sml

import (
	"crypto/sha256"
	"encoding/binary"
)

// MaxExecutedKeys bounds the items of one ExecutedRequest.
const MaxExecutedKeys = 2048

// ExecutedRequest asks which items of the inventory, as it was at Size
// measurements, have an exec measurement.
type ExecutedRequest struct {
	Nonce Hex    `json:"nonce"`
	Size  uint64 `json:"size"`
	// Keys are the items' keys, one after another.
	Keys []byte `json:"keys"`
}

// ExecutedReply answers an ExecutedRequest.
type ExecutedReply struct {
	// Executed has an answer for each key, in order.
	Executed []bool `json:"executed"`
	// Quote selects PCR 0 alone, and its nonce is the request's Statement.
	Quote Quote `json:"quote"`
	// Context says who ran the items. The quote does not cover it.
	Context Contexts `json:"context,omitempty"`
}

// Statement returns the hash that binds the answers to the request and to the
// root of the inventory.
func (r ExecutedRequest) Statement(inventory Hash, executed []bool) Hash {
	nonce := sha256.Sum256(r.Nonce)
	message := append(append([]byte{tagExecuted}, nonce[:]...), inventory[:]...)
	message = append(binary.BigEndian.AppendUint32(message, uint32(len(executed))), r.Keys...)
	message, _ = binary.Append(message, binary.BigEndian, executed) // A byte each, 0 or 1. It cannot fail.
	return sha256.Sum256(message)
}
