package validator

import (
	"bytes"
	"slices"

	"example.com/dendro/sml"
)

// checkForest replays the steps and holds the outcome against the quoted
// registers. It returns the steps' checkpoints.
func (a *audit) checkForest() []sml.Checkpoint {
	var checkpoints []sml.Checkpoint
	for _, step := range a.evidence.Steps {
		next, written, err := a.forest.Next(step, nil)
		if err != nil {
			a.tamper(CheckForest, "step %d: %v", a.forest.Steps, err)
			return checkpoints
		}
		if !slices.Equal(written, step.Written) {
			a.tamper(CheckForest, "step %d: its values do not follow from those before it", a.forest.Steps)
		}
		if a.forest = next; step.Checkpoint != nil {
			checkpoints = append(checkpoints, *step.Checkpoint)
		}
	}
	if a.forest.Leaves == 0 {
		a.tamper(CheckForest, "the registers hold no checkpoint")
		return checkpoints
	}
	for k, pcr := range a.forest.Begin.PCRs {
		if value := a.quoted.pcr(pcr); value == nil {
			a.tamper(CheckPCRs, "the quote leaves out PCR %d, which is a register", pcr)
		} else if !bytes.Equal(value, a.forest.Values[k][:]) {
			a.tamper(CheckForest, "the checkpoints give PCR %d the value %v, but the TPM quoted %x", pcr, a.forest.Values[k], value)
		}
	}
	if begin := a.forest.Begin; begin.Resets != a.quoted.resets || begin.Restarts != a.quoted.restarts {
		a.tamper(CheckForest, "the epoch began at TPM reset %d, restart %d, but the quote is from reset %d, restart %d",
			begin.Resets, begin.Restarts, a.quoted.resets, a.quoted.restarts)
	}
	return checkpoints
}
