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
	continues := a.earlier == nil || a.earlier.passedBy(a.forest)
	for _, step := range a.evidence.Steps {
		next, ok := a.checkStep(a.forest, step)
		if !ok {
			return checkpoints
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
		a.tamper(CheckHistory, "the history does not continue the %d measurements seen before, and the TPM counts no reboot; if the machine used kexec or lost power in its sleep, delete the state", a.earlier.file.Forest.Checkpoint.Size)
	}
	a.checkRegisters(a.forest, a.quoted)
	return checkpoints
}

// checkStep returns the forest after a step, or false if the step is impossible.
func (v *Verdict) checkStep(forest sml.Forest, step sml.Step) (sml.Forest, bool) {
	next, written, err := forest.Next(step, nil)
	if err != nil {
		v.tamper(CheckForest, "step %d: %v", forest.Steps, err)
	} else if !slices.Equal(written, step.Written) {
		v.tamper(CheckForest, "step %d: its values do not follow from those before it", forest.Steps)
	}
	return next, err == nil
}

func (v *Verdict) checkRegisters(forest sml.Forest, q *quoted) {
	if forest.Leaves == 0 {
		v.tamper(CheckForest, "the registers hold no checkpoint")
		return
	}
	for k, pcr := range forest.Begin.PCRs {
		if value := q.pcr(pcr); value == nil {
			v.tamper(CheckPCRs, "the quote leaves out PCR %d, which is a register", pcr)
		} else if !bytes.Equal(value, forest.Values[k][:]) {
			v.tamper(CheckForest, "the checkpoints give PCR %d the value %v, but the TPM quoted %x", pcr, forest.Values[k], value)
		}
	}
	if begin := forest.Begin; begin.Resets != q.resets || begin.Restarts != q.restarts {
		v.tamper(CheckForest, "the epoch began at TPM reset %d, restart %d, but the quote is from reset %d, restart %d",
			begin.Resets, begin.Restarts, q.resets, q.restarts)
	}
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
