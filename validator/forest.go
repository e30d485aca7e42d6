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
	continues := a.earlier == nil
	for _, step := range a.evidence.Steps {
		next, written, err := a.forest.Next(step, nil)
		if err != nil {
			a.tamper(CheckForest, "step %d: %v", a.forest.Steps, err)
			return checkpoints
		}
		if !slices.Equal(written, step.Written) {
			a.tamper(CheckForest, "step %d: its values do not follow from those before it", a.forest.Steps)
		}
		if b := step.Begin; b != nil && a.forest.Epoch > 0 && (b.Restarts <= a.forest.Begin.Restarts || b.Resets != a.forest.Begin.Resets) {
			a.breaks++
		}
		if a.forest = next; step.Checkpoint != nil {
			checkpoints = append(checkpoints, *step.Checkpoint)
		}
		continues = continues || a.earlier.passedBy(a.forest)
	}
	if !continues {
		a.tamper(CheckHistory, "the history does not continue the %d measurements seen before, and the machine has not rebooted", a.earlier.file.Forest.Checkpoint.Size)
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

// checkBreaks wants a notice for each epoch that the TPM's restart count does
// not explain. An agent that a wipe left no memory writes none.
func (a *audit) checkBreaks() {
	unexplained := a.breaks
	for _, n := range a.Notices {
		if n.Code == sml.Text(sml.NoticeForeign) {
			unexplained--
		}
	}
	if unexplained > 0 {
		a.tamper(CheckForest, "the registers were reset while the machine was awake, and the log has no notice of it")
	}
}
