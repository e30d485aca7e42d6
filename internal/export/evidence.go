package export

import (
	"bytes"
	"crypto"
	"fmt"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

const (
	imaPCR    = 10
	askVerify = "; `dendro verify` says more"
)

// fromEvidence follows the hashes from the quote down to each record: the PCRs
// to the steps, the last checkpoint to the measurements, and the PCRs to the tail.
func fromEvidence(e *sml.Evidence) (*Log, error) {
	if from := e.From; from != nil && (from.Measurements > 0 || from.Steps > 0) {
		return nil, fmt.Errorf("the evidence leaves out its first %d measurements and %d steps; get all of them with `dendro quote`", from.Measurements, from.Steps)
	}
	if _, err := checkQuote(e); err != nil {
		return nil, err
	}
	quoted := map[int][]byte{}
	for _, pcr := range e.PCRs {
		if bank, _ := imalog.Algorithm(pcr.Bank); bank == crypto.SHA256 {
			quoted[pcr.Index] = pcr.Value
		}
	}
	checkpoint, err := lastCheckpoint(e.Steps, quoted)
	if err != nil {
		return nil, err
	}
	if !covers(checkpoint, e.Measurements) {
		return nil, tamper("the measurements do not match the evidence's own last checkpoint" + askVerify)
	}
	for _, m := range e.Tail {
		if _, err := m.IMA(); err != nil {
			return nil, tamper("the records after the last checkpoint include one that is not IMA's")
		}
	}
	l, err := fromMeasurements(slices.Concat(e.Measurements, e.Tail))
	if err != nil {
		return nil, err
	}
	return l, l.checkPCRs(quoted, len(e.Tail))
}

func lastCheckpoint(steps []sml.Step, quoted map[int][]byte) (none sml.Checkpoint, err error) {
	var forest sml.Forest
	for i, step := range steps {
		if forest, _, err = forest.Next(step, nil); err != nil {
			return none, tamper("step %d: %v", i, err)
		}
	}
	isQuoted := func(pcr int, value sml.Hash) bool { return bytes.Equal(quoted[pcr], value[:]) }
	if forest.Leaves == 0 || !slices.EqualFunc(forest.Begin.PCRs, forest.Values, isQuoted) {
		return none, tamper("the checkpoints do not lead to the quoted registers" + askVerify)
	}
	return forest.Checkpoint, nil
}

// checkPCRs wants the last tail records to be in their PCRs, since no checkpoint
// covers them. It wants all that is in PCR 10 to be in the log, which shows a
// missing tail. Other PCRs may be shared with programs that IMA does not log.
func (l *Log) checkPCRs(quoted map[int][]byte, tail int) error {
	var replay sml.Replay
	matched, ahead := map[int]bool{}, map[int]bool{}
	for _, record := range l.Records {
		pcr := int(min(record.PCR, sml.NumPCRs))
		replay.Extend(record)
		if ahead[pcr] = !replay.Confirm(pcr, quoted[pcr]); ahead[pcr] {
			continue
		}
		matched[pcr] = true
		if pcr == imaPCR {
			values := replay.Values[pcr]
			l.paddings = map[crypto.Hash]imalog.Padding{crypto.SHA256: imalog.Padding(slices.Index(values[:], sml.Hash(quoted[pcr])))}
		}
	}
	for _, record := range l.Records[len(l.Records)-tail:] {
		if ahead[int(min(record.PCR, sml.NumPCRs))] {
			return tamper("the records after the last checkpoint do not replay to the quoted PCR %d"+askVerify, record.PCR)
		}
	}
	var zero sml.Hash
	if !matched[imaPCR] && !bytes.Equal(quoted[imaPCR], zero[:]) {
		return tamper("no part of the IMA log replays to the quoted PCR %d"+askVerify, imaPCR)
	}
	return nil
}
