package sml

import (
	"errors"
	"fmt"

	"example.com/dendro/treebuilder"
)

// Summary is a quote with just enough to authenticate the last checkpoint. Its
// size does not depend on the log's.
//
// Deprecated: Only dendro itself needs this.
type Summary struct {
	Quote Quote `json:"quote"`
	PCRs  []PCR `json:"pcrs"`
	// Base is what the agent says the forest was before its last checkpoint.
	// Steps lead from there to the quoted registers, that checkpoint first.
	Base  Forest `json:"base"`
	Steps []Step `json:"steps"`
}

// Summary cuts complete evidence down to its summary.
//
// Deprecated: Only dendro itself needs this.
func (e *Evidence) Summary() (*Summary, error) {
	if e.From != nil {
		return nil, errors.New("the evidence holds only the end of a log; take a quote of all of it")
	}
	var s *Summary
	var forest Forest
	for i, step := range e.Steps {
		if step.Checkpoint != nil {
			s = &Summary{Quote: e.Quote, PCRs: e.PCRs, Base: forest, Steps: e.Steps[i:]}
		}
		var err error
		if forest, _, err = forest.Next(step, nil); err != nil {
			return nil, fmt.Errorf("step %d: %w", i, err)
		}
	}
	if s == nil {
		return nil, errors.New("the evidence has no checkpoint")
	}
	return s, nil
}

// Bounds on what one request may ask of the inventory.
//
// Deprecated: Only dendro itself needs this.
const (
	MaxAsks  = 1024
	MaxDepth = 8
)

// Ask names a part of the inventory: the subtree with the keys under Prefix,
// opened Depth levels down.
//
// Deprecated: Only dendro itself needs this.
type Ask struct {
	Prefix treebuilder.Prefix `json:"prefix"`
	Depth  int                `json:"depth"`
	// Measurements asks for those of the leaves that are opened.
	Measurements bool `json:"measurements,omitempty"`
}

// Answer is a part of the inventory.
//
// Deprecated: Only dendro itself needs this.
type Answer struct {
	// Branch is an encoded treebuilder.Branch.
	Branch []byte `json:"branch"`
	// Measurements has, for each leaf, one that gave its item, and any later
	// ones that carry a signature.
	Measurements []Measurement `json:"measurements,omitempty"`
}

// SummaryRequest asks the daemon for a summary, and for the top of the inventory.
type SummaryRequest struct {
	Nonce Hex `json:"nonce"`
	Top   Ask `json:"top"`
}

// SummaryReply answers a SummaryRequest.
type SummaryReply struct {
	Summary
	Top Answer `json:"top"`
}

// InventoryRequest asks for parts of the inventory as it was at Size measurements.
type InventoryRequest struct {
	Size uint64 `json:"size"`
	Asks []Ask  `json:"asks"`
}

// InventoryReply has an answer for each ask, in order.
type InventoryReply struct {
	Answers []Answer `json:"answers"`
}
