package validator

import (
	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// progress is where the checks stand at a checkpoint. An audit of a whole log
// starts from the zero value, and one of the end of a log from a State.
type progress struct {
	forest sml.Forest
	// breaks counts the epochs that began although the machine had not slept.
	breaks int
	tree   treebuilder.LogTree
	ima    imaState
	tally  tally
	// boot is what an earlier audit kept of check 11.
	boot *keptBoot
	// treeTPM is zero unless check 15 is made.
	treeTPM treeHistory
}

// checked is what the checks make of a piece of evidence.
type checked struct {
	findings
	// progress stands at the evidence's last checkpoint.
	progress
	// log has the authentic measurements up to that checkpoint. It is nil if
	// the quote failed, because then nothing is authentic.
	log *authenticLog
	// tail has the later IMA records that a PCR vouches for.
	tail []sml.Measurement
	// anchor is what became of the seals.
	anchor anchoring
	booted booted
	// unplaced says that check 6 has failed, and could not say where.
	unplaced bool
}

// checkIntegrity makes the checks of "Validating evidence" in
// docs/reference/formats.md, in that order and under those numbers. Nothing in the
// evidence is trusted until a check has tied it to the quote. Only the key, the
// nonce and the state come from the validator. An error says that the evidence could not be read.
func checkIntegrity(s *bulk.Stream, o Options, from progress) (c checked, err error) {
	e := s.Head
	q, found := checkQuote(e.Quote, e.PCRs, o.Key, o.Nonce) // 1 to 4
	if c.add(found); c.failed() {
		return c, nil
	}
	history, found := checkForest(from.forest, e.Steps, s.Lean, q) // 5
	c.add(found)
	c.progress = from
	c.forest, c.breaks = history.forest, from.breaks+history.breaks

	ima, err := c.checkLog(s, storedNodes(s), history, q, o.IgnorePCRs) // 6 to 10
	if err != nil {
		return c, err
	}

	c.booted, found = checkBoot(e, ima.First, q, o, from.boot) // 11
	c.add(found)
	c.boot = c.booted.kept
	c.anchor, found = checkAnchor(c.forest, ima, q, o, e.Boot) // 12
	c.add(found)
	c.add(checkHistory(o.State, q, from.forest, e.Steps)) // 13
	c.add(checkBreaks(c.breaks, c.tally.notices))         // 14; the verdict applies checkNotices

	c.treeTPM, found = checkTreeTPM(o.TreeTPM, from.treeTPM, e.Steps, q) // 15
	c.add(found)
	return c, c.booted.err
}
