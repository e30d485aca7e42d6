package validator

import (
	"crypto"

	"example.com/dendro/sml"
)

// checkSummary returns the forest that a summary's quote vouches for, or false
// after it has reported tamper. Only the forest's Checkpoint is authentic, and
// only at the level open: all else may be what the base claims.
func (v *Verdict) checkSummary(s *sml.Summary, key crypto.PublicKey, nonce []byte) (sml.Forest, bool) {
	quoted, refusal := checkQuote(s.Quote, s.PCRs, key, nonce)
	if refusal != nil {
		v.Tamper = append(v.Tamper, *refusal)
		return sml.Forest{}, false
	}
	// Every checkpoint enters the last register, which no later step but a
	// seal changes. So it is enough to replay from the last checkpoint on.
	forest := s.Base
	if len(s.Steps) == 0 || s.Steps[0].Checkpoint == nil || !canBeRegisters(forest) {
		v.tamper(CheckForest, "the steps do not lead from a set of registers through a checkpoint")
		return sml.Forest{}, false
	}
	before := len(v.Tamper)
	for _, step := range s.Steps {
		var ok bool
		if forest, ok = v.checkStep(forest, step); !ok {
			return sml.Forest{}, false
		}
	}
	v.checkRegisters(forest, quoted)
	return forest, len(v.Tamper) == before
}

func canBeRegisters(f sml.Forest) bool {
	begun, _, err := sml.Forest{}.Next(sml.Step{Begin: &f.Begin}, nil)
	return err == nil && len(begun.Values) == len(f.Values)
}
