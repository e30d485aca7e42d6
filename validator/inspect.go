package validator

import (
	"errors"

	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/internal/format/packed"
	"example.com/dendro/sml"
)

// Inspect makes checks 2 and 4 to 10 of an audit, which show whether evidence agrees with
// itself. It has no key and no nonce, so it cannot show that a TPM made the quote.
// It returns the records of the tail that a PCR vouches for.
//
// Deprecated: Only dendro itself needs this.
func Inspect(evidence *sml.Evidence, ignorePCRs ...int) (tail []sml.Measurement, tamper []Tamper, err error) {
	s := bulk.Of(evidence)
	in, err := inspect(s, s.Stored(), ignorePCRs)
	return in.Tail, in.Tamper, err
}

// Inspection is what [InspectStream] finds.
//
// Deprecated: Only dendro itself needs this.
type Inspection struct {
	Tamper []Tamper
	// Distinct has each of the checkpoint's measurements once, and Violations counts
	// those among them with their repeats. Neither is whole if there is tamper.
	Distinct   *packed.List
	Violations uint64
	// Tail has the later records that a PCR vouches for.
	Tail []sml.Measurement
}

// InspectStream is [Inspect] for a stream. It does without a stored tree if there is
// none, and does not say where a log was altered.
//
// Deprecated: Only dendro itself needs this.
func InspectStream(s *bulk.Stream, ignorePCRs ...int) (Inspection, error) {
	stored := s.Stored()
	if stored.Empty() {
		stored = nil
	}
	return inspect(s, stored, ignorePCRs)
}

func inspect(s *bulk.Stream, stored *bulk.Nodes, ignored []int) (Inspection, error) {
	if s.Head.From != nil {
		return Inspection{}, errors.New("the evidence holds only the end of a log; get all of it with `dendro quote`")
	}
	var c checked
	var q *quoted
	message, found := checkMessage(s.Head.Quote.Message)
	if !found.failed() {
		q, found = checkPCRs(message, s.Head.PCRs)
	}
	if c.add(found); c.failed() {
		return Inspection{Tamper: c.tamper}, s.Check()
	}
	history, found := checkForest(sml.Forest{}, s.Head.Steps, s.Lean, q)
	c.add(found)
	if _, err := c.checkLog(s, stored, history, q, ignored); err != nil {
		return Inspection{}, err
	}
	return Inspection{c.tamper, c.log.measurements, c.tally.violations, c.tail}, nil
}
