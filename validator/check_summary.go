package validator

import (
	"crypto"

	"example.com/dendro/sml"
)

// checkSummary makes checks 1 to 5 for a quote that comes without its log, and
// returns the forest that the quote vouches for. Only that forest's Checkpoint is
// authentic, and only at the level open: all else may be what the base claims.
func checkSummary(s *sml.Summary, key crypto.PublicKey, nonce []byte) (sml.Forest, findings) {
	q, found := checkQuote(s.Quote, s.PCRs, key, nonce)
	if found.failed() {
		return sml.Forest{}, found
	}
	// Every checkpoint enters the last register, which no later step but a
	// seal changes. So it is enough to replay from the last checkpoint on.
	if len(s.Steps) == 0 || s.Steps[0].Checkpoint == nil || !canBeRegisters(s.Base) {
		return sml.Forest{}, failure(CheckForest, "the steps do not lead from a set of registers through a checkpoint")
	}
	h, found := checkForest(s.Base, s.Steps, false, q)
	return h.forest, found
}

// canBeRegisters reports whether an agent could have begun this forest. Without
// that, a base could name any PCRs as its registers, or none.
func canBeRegisters(f sml.Forest) bool {
	begun, _, err := sml.Forest{}.Next(sml.Step{Begin: &f.Begin}, nil)
	return err == nil && len(begun.Values) == len(f.Values)
}
