package validator

import (
	"errors"

	"example.com/dendro/sml"
)

// Inspect makes those checks of an audit that show whether evidence agrees with
// itself. It has no key and no nonce, so it cannot show that a TPM made the quote.
// It returns the records of the tail that a PCR vouches for.
func Inspect(evidence *sml.Evidence, ignorePCRs ...int) (tail []sml.Measurement, tamper []Tamper, err error) {
	if evidence.From != nil {
		return nil, nil, errors.New("the evidence holds only the end of a log; get all of it with `dendro quote`")
	}
	a := &audit{Verdict: newVerdict(), options: Options{IgnorePCRs: ignorePCRs}, evidence: evidence}
	var refusal *Tamper
	if a.quoted, refusal = readQuote(evidence.Quote, evidence.PCRs); refusal != nil {
		return nil, []Tamper{*refusal}, nil
	}
	log := a.readLog(a.checkLogTree(a.checkForest()))
	if len(a.Tamper) == 0 && log.inventory.Root() != a.forest.Checkpoint.InventoryRoot {
		a.tamper(CheckInventory, "the checkpoint's inventory is not the set of the log's measurements")
	}
	return a.checkIMA(), a.Tamper, nil
}
