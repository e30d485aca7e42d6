package validator

import (
	"bytes"
	"slices"

	"example.com/dendro/sml"
)

// history is what the steps of the register forest amount to.
type history struct {
	forest      sml.Forest
	checkpoints []sml.Checkpoint
	// breaks counts the epochs that began although the machine had not slept.
	breaks int
	// stopped says that a step was impossible, which has failed the check.
	stopped bool
}

// checkForest is check 5. It replays the steps from a forest on, and compares the
// outcome with the quoted registers. That makes the last checkpoint authentic,
// and every later check builds on it. Without this check, an attacker could claim
// the checkpoint of a clean log.
func checkForest(from sml.Forest, steps []sml.Step, lean bool, q *quoted) (history, findings) {
	h, found := replaySteps(from, steps, lean)
	if !h.stopped {
		found.add(checkRegisters(h.forest, q))
	}
	return h, found
}

// replaySteps takes the steps from a forest on, up to the first that is impossible.
// Lean steps come without their values, which serve only to say which step is wrong.
func replaySteps(from sml.Forest, steps []sml.Step, lean bool) (h history, found findings) {
	h.forest = from
	for _, step := range steps {
		next, written, err := h.forest.Next(step, nil)
		if err != nil {
			found.fail(CheckForest, "step %d: %v", h.forest.Steps, err)
			h.stopped = true
			break
		} else if !lean && !slices.Equal(written, step.Written) {
			found.fail(CheckForest, "step %d: its values do not follow from those before it", h.forest.Steps)
		}
		if step.Begin != nil && h.forest.Epoch > 0 && !sleptBetween(h.forest.Begin, *step.Begin) {
			h.breaks++
		}
		if h.forest = next; step.Checkpoint != nil {
			h.checkpoints = append(h.checkpoints, *step.Checkpoint)
		}
	}
	return h, found
}

// sleptBetween reports whether the TPM's counts explain a new epoch. Sleep clears
// the registers, and raises the restart count but not the reset count.
func sleptBetween(earlier, later sml.Begin) bool {
	return later.Resets == earlier.Resets && later.Restarts > earlier.Restarts
}

// checkRegisters compares a forest with the quote. It compares the TPM's counts
// too, because an attacker could otherwise invent a sleep to explain why the
// registers were cleared.
func checkRegisters(forest sml.Forest, q *quoted) (found findings) {
	if forest.Leaves == 0 {
		return failure(CheckForest, "the registers hold no checkpoint")
	}
	for k, pcr := range forest.Begin.PCRs {
		if value := q.pcr(pcr); value == nil {
			found.fail(CheckPCRs, "the quote leaves out PCR %d, which is a register", pcr)
		} else if !bytes.Equal(value, forest.Values[k][:]) {
			found.fail(CheckForest, "the checkpoints give PCR %d the value %v, but the TPM quoted %x", pcr, forest.Values[k], value)
		}
	}
	if begin := forest.Begin; begin.Resets != q.resets || begin.Restarts != q.restarts {
		found.fail(CheckForest, "the epoch began at TPM reset %d, restart %d, but the quote is from reset %d, restart %d",
			begin.Resets, begin.Restarts, q.resets, q.restarts)
	}
	return found
}
