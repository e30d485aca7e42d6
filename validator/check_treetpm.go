package validator

import (
	"bytes"
	"slices"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/sml"
)

const treeTPMLimit = "The level rests on your word that the TPM is dendro-vtpm, which no quote can show, and on the host that runs it. " +
	"It holds from the first checkpoint of this boot on, so not against an attacker who was root before that, or who can hibernate the machine."

// treeHistory is the chain of the checkpoints of all epochs. A State stores it.
type treeHistory struct {
	Now sml.Hash `json:"now"`
	// AtBegin is the chain as it was when the current epoch began.
	AtBegin sml.Hash `json:"at_begin"`
}

// checkTreeTPM is check 15, for a TPM that is known to form the trees itself. Root can
// add leaves to its registers and nothing else, so check 5 has seen every checkpoint
// of this epoch, provided that the steps use those registers and only add leaves. The
// history's PCR then shows every checkpoint before. Without this check, root could
// move to registers that it can reset, pass a part of the chain off as a seal's
// secret, or have a sleep clear the registers and begin a clean log.
func checkTreeTPM(told bool, h treeHistory, steps []sml.Step, q *quoted) (_ treeHistory, found findings) {
	if !told {
		return treeHistory{}, found
	}
	for _, step := range steps {
		switch {
		case step.Checkpoint != nil:
			h.Now = sml.Hash(treetpm.History(h.Now).Add(step.Checkpoint.Leaf()))
		case step.Begin == nil:
			return h, failure(CheckForest, "the steps close or seal the forest, which a TPM that forms the trees never does")
		case !slices.Equal(step.Begin.PCRs, treetpm.Registers()):
			return h, failure(CheckForest, "the log is in PCRs %v, not in the TPM's own forest: the TPM is not dendro-vtpm, the agent is too old, or an earlier history of this boot was wiped", step.Begin.PCRs)
		default:
			h.AtBegin = h.Now
		}
	}
	if value := q.pcr(treetpm.HistoryPCR); value == nil {
		found.fail(CheckPCRs, "the quote leaves out PCR %d, which holds the TPM's history", treetpm.HistoryPCR)
	} else if !bytes.Equal(value, treetpm.History(h.AtBegin).InPCR()) {
		found.fail(CheckAnchor, "PCR %d does not hold the checkpoints before this epoch: an earlier history of this boot was wiped, or the TPM is not dendro-vtpm", treetpm.HistoryPCR)
	}
	return h, found
}
