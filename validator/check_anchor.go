package validator

import (
	"bytes"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// anchoring is the outcome of check 12.
type anchoring struct {
	// held says that a PCR which cannot be reset holds the current epoch's seal.
	held bool
	// kexec says that the IMA log has anchors from an earlier kernel.
	kexec bool
}

// checkAnchor is check 12. It wants every anchor to be of a seal in this evidence.
// Root can clear the registers and begin a clean log, but cannot take the first
// log's anchor out of its PCR. Without this check, root could start over unseen.
func checkAnchor(forest sml.Forest, ima replayed, q *quoted, o Options, boot *sml.BootLogs) (a anchoring, found findings) {
	// This is the agent's word, as the choice of what to quote is. It spares no PCR
	// that the validator was told of.
	var forBoot []int
	if boot != nil {
		forBoot = boot.PCRs
	}
	if ima.Strays > 0 {
		found.fail(CheckAnchor, "the IMA log has an anchor that the evidence does not account for: an earlier history of this boot was wiped")
	}
	a.kexec = ima.Kexec > 0
	a.held = forest.Sealed && ima.Anchored == forest.Anchors[len(forest.Anchors)-1]
	if o.AnchorPCR != 0 && q.pcr(o.AnchorPCR) == nil {
		found.fail(CheckAnchor, "the quote leaves out PCR %d; is the agent's anchor set to it?", o.AnchorPCR)
	} else if o.AnchorPCR != 0 && slices.Contains(forBoot, o.AnchorPCR) {
		found.fail(CheckAnchor, "the agent does not anchor in PCR %d; is its anchor set to it?", o.AnchorPCR)
	}
	for _, pcr := range anchorPCRs(ima, q, o.AnchorPCR, slices.Concat(o.IgnorePCRs, forBoot)) {
		switch n, accounted := sealsIn(q.pcr(pcr), forest.Anchors); {
		case !accounted:
			found.fail(CheckAnchor, "PCR %d holds an anchor that the evidence does not account for: an earlier history was wiped, or the PCR has another user", pcr)
		case n == 0 || n < len(forest.Anchors): // It does not hold the latest seal, and so shows nothing.
		case pcr == o.AnchorPCR:
			a.held = true
		default:
			// It cannot raise the level: after a wipe, root would take the next free PCR.
			found.limit("The agent anchors in PCR %d. That counts only for a validator that is told so, with --anchor %[1]d.", pcr)
		}
	}
	return a, found
}

// anchorPCRs returns the PCR that the validator was told of, and any other that
// the agent can have quoted only because it anchors there.
func anchorPCRs(ima replayed, q *quoted, told int, others []int) (pcrs []int) {
	for pcr := imaPCR + 1; pcr < sml.FirstResettablePCR; pcr++ {
		_, inLog := ima.Replay.Values[pcr]
		_, inTail := ima.inTail[pcr]
		if q.pcr(pcr) != nil && (pcr == told || !inLog && !inTail && !slices.Contains(others, pcr)) {
			pcrs = append(pcrs, pcr)
		}
	}
	return pcrs
}

// sealsIn returns how many of the sealed values, from the first, give a PCR this
// value. It returns false if no number does.
func sealsIn(value []byte, seals []sml.Hash) (n int, ok bool) {
	for chain := (sml.Hash{}); !bytes.Equal(chain[:], value); n++ {
		if n == len(seals) {
			return 0, false
		}
		chain = treebuilder.Extended(chain, seals[n])
	}
	return n, true
}

// noteAnchor gathers what check 12 needs while check 9 goes through the records.
//
// An anchor counts only in IMA's own PCR. Nothing tells a validator that another
// PCR is IMA's, so root could leave out all of its records, the anchor among them.
func (s *imaState) noteAnchor(record imalog.Record, seals []sml.Hash) {
	if sml.NamesAnchor(record) {
		if i := slices.IndexFunc(seals, fromRecord(record).IsAnchor); i < 0 {
			s.Strays++
		} else if record.PCR == imaPCR {
			s.Pending = map[int]sml.Hash{imaPCR: seals[i]}
		}
	} else if s.Strays > 0 && record.PCR == imaPCR && !record.Violation && isBootAggregate(fromRecord(record).Item) {
		// kexec keeps the IMA log and empties /run, so those anchors have lost their seals.
		s.Kexec, s.Strays = s.Kexec+s.Strays, 0
	}
}
