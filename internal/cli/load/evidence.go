package load

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

// IMAPCR is IMA's own PCR.
const IMAPCR = 10

// FromEvidence takes whole evidence, and has the validator inspect it.
func FromEvidence(given *sml.Evidence) (*Input, error) {
	e := *given
	in, seen, err := inspect(bulk.Of(&e))
	if err != nil {
		return nil, err
	}
	if in.Evidence, e.From = &e, nil; len(e.Tree) == 0 {
		// This only serves to show where a log was altered, since the checkpoints have the roots.
		_, e.Tree = FormTree(e.Measurements)
	}
	if in.Damage == nil {
		in.Log = slices.Concat(e.Measurements, seen.Tail)
		return in, nil
	}
	in.Log = slices.Concat(e.Measurements, e.Tail)
	for i, m := range in.Log {
		if _, err := m.Item(); err != nil {
			in.Broken = append(in.Broken, uint64(i))
		}
	}
	return in, nil
}

// inspect returns an input that still lacks its measurements.
func inspect(s *bulk.Stream) (_ *Input, seen validator.Inspection, err error) {
	if from := s.Head.From; from != nil && (from.Measurements > 0 || from.Steps > 0) {
		return nil, seen, fmt.Errorf("the evidence leaves out its first %d measurements and %d steps, so it cannot be checked; get all of them with `dendro quote`", from.Measurements, from.Steps)
	}
	s.Head.From = nil
	if seen, err = validator.InspectStream(s); err == nil && len(seen.Tamper) > 0 {
		var others []int
		if others, err = unreplayablePCRs(s); err == nil && len(others) > 0 {
			seen, err = validator.InspectStream(s, others...)
		}
	}
	if err != nil {
		return nil, seen, err
	}
	in := &Input{}
	for _, step := range s.Head.Steps {
		if next, _, err := in.Forest.Next(step, nil); err == nil { // The inspection has found any other.
			in.Forest = next
		}
	}
	if len(seen.Tamper) > 0 {
		in.Damage = describe(seen.Tamper[0])
	} else {
		in.Unvouched = len(s.Head.Tail) - len(seen.Tail)
	}
	return in, seen, nil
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
func unreplayablePCRs(s *bulk.Stream) ([]int, error) {
	named, stopped := map[int]bool{}, true
	err := s.Each(func(m sml.Measurement) {
		if record, err := m.IMA(); err == nil {
			named[int(min(record.PCR, sml.NumPCRs))], stopped = true, false
		} else if notice, err := m.Notice(); err == nil && EndsIMALog(notice) {
			stopped = true
		}
	})
	if delete(named, IMAPCR); stopped {
		named[IMAPCR] = true
	}
	return slices.Sorted(maps.Keys(named)), err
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
