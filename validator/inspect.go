package validator

import (
	"errors"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Inspect makes checks 2 and 4 to 10 of an audit, which show whether evidence agrees with
// itself. It has no key and no nonce, so it cannot show that a TPM made the quote.
// It returns the records of the tail that a PCR vouches for.
//
// Deprecated: Only dendro itself needs this.
func Inspect(evidence *sml.Evidence, ignorePCRs ...int) (tail []sml.Measurement, tamper []Tamper, err error) {
	if evidence.From != nil {
		return nil, nil, errors.New("the evidence holds only the end of a log; get all of it with `dendro quote`")
	}
	var q *quoted
	message, all := checkMessage(evidence.Quote.Message)
	if !all.failed() {
		q, all = checkPCRs(message, evidence.PCRs)
	}
	if all.failed() {
		return nil, all.tamper, nil
	}
	history, found := checkForest(sml.Forest{}, evidence.Steps, q)
	all.add(found)
	_, authentic, found := checkLogTree(evidence, treebuilder.LogTree{}, history)
	all.add(found)
	log, _, found := readLog(evidence, authentic, tally{})
	if all.add(found); !all.failed() {
		all.add(checkInventory(log, history.forest.Checkpoint))
	}
	ima, found := checkIMA(evidence, q, imaState{}, nil, ignorePCRs)
	all.add(found)
	all.add(checkTemplates(evidence, ima.tail))
	return ima.tail, all.tamper, nil
}
