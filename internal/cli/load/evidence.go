package load

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

// IMAPCR is IMA's own PCR.
const IMAPCR = 10

// FromEvidence takes whole evidence, and has the validator inspect it.
func FromEvidence(given *sml.Evidence) (*Input, error) {
	if from := given.From; from != nil && (from.Measurements > 0 || from.Steps > 0) {
		return nil, fmt.Errorf("the evidence leaves out its first %d measurements and %d steps, so it cannot be checked; get all of them with `dendro quote`", from.Measurements, from.Steps)
	}
	e := *given
	if e.From = nil; len(e.Tree) == 0 {
		// This only serves to show where a log was altered, since the checkpoints have the roots.
		_, e.Tree = FormTree(e.Measurements)
	}
	tail, found, err := validator.Inspect(&e)
	if others := unreplayablePCRs(&e, found); err == nil && len(others) > 0 {
		tail, found, err = validator.Inspect(&e, others...)
	}
	if err != nil {
		return nil, err
	}
	in := &Input{Evidence: &e}
	for _, step := range e.Steps {
		if next, _, err := in.Forest.Next(step, nil); err == nil { // Inspect has found any other.
			in.Forest = next
		}
	}
	if len(found) == 0 {
		in.Log, in.Unvouched = slices.Concat(e.Measurements, tail), len(e.Tail)-len(tail)
		return in, nil
	}
	in.Log, in.Damage = slices.Concat(e.Measurements, e.Tail), describe(found[0])
	for i, m := range in.Log {
		if _, err := m.Item(); err != nil {
			in.Broken = append(in.Broken, uint64(i))
		}
	}
	return in, nil
}

// FormTree returns the tree over a log, and all its nodes as evidence stores them.
func FormTree(log []sml.Measurement) (tree treebuilder.LogTree, stored []byte) {
	stored = make([]byte, 0, 2*len(log)*len(sml.Hash{}))
	var nodes []sml.Hash
	for _, m := range log {
		nodes = tree.Add(nodes[:0], m.Leaf())
		for _, node := range nodes {
			stored = append(stored, node[:]...)
		}
	}
	return tree, stored
}

// unreplayablePCRs returns the PCRs to leave out after a first inspection has failed,
// as an operator would with --ignore-pcr. An IMA rule may name a PCR that other
// programs extend too, and an agent may not read IMA's log, or have stopped.
// The records of these PCRs then count only if a checkpoint covers them.
func unreplayablePCRs(e *sml.Evidence, found []validator.Tamper) []int {
	if len(found) == 0 {
		return nil
	}
	named, stopped := map[int]bool{}, true
	for _, m := range e.Measurements {
		if record, err := m.IMA(); err == nil {
			named[int(min(record.PCR, sml.NumPCRs))], stopped = true, false
		} else if notice, err := m.Notice(); err == nil && EndsIMALog(notice) {
			stopped = true
		}
	}
	if delete(named, IMAPCR); stopped {
		named[IMAPCR] = true
	}
	return slices.Sorted(maps.Keys(named))
}

// EndsIMALog reports whether a notice says that the agent stopped reading IMA's log.
func EndsIMALog(n sml.Notice) bool { return n.Code == sml.NoticeFull || n.Code == sml.NoticeUnreadable }

func describe(t validator.Tamper) error {
	const more = "; `dendro verify` says more"
	if t.Check == validator.CheckLogTree {
		return tamper("the measurements do not match the evidence's own last checkpoint" + more)
	}
	return tamper("%s"+more, t.Detail)
}

// CheckQuote holds the PCR values of evidence against its quote's message. It
// does not look at the log, so the evidence need not be whole.
func CheckQuote(e *sml.Evidence) error {
	_, found, err := validator.Inspect(&sml.Evidence{Quote: e.Quote, PCRs: e.PCRs}, IMAPCR)
	for _, t := range found {
		if t.Check == validator.CheckQuote || t.Check == validator.CheckPCRs {
			return errors.Join(err, describe(t))
		}
	}
	return err
}
