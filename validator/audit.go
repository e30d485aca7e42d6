package validator

import (
	"crypto"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Options says what evidence is judged against.
type Options struct {
	// Key is the machine's attestation key, from a source that you trust.
	Key crypto.PublicKey
	// Nonce is the one that the quote was asked for with.
	Nonce []byte
	// IgnorePCRs are PCRs that something besides IMA extends. They are not
	// compared with the IMA log, and one of 0 to 9 skips the boot aggregate.
	IgnorePCRs []int
}

func (o Options) check() error {
	if o.Key == nil || len(o.Nonce) == 0 {
		return errors.New("a quote can be judged only with a key and a nonce")
	}
	return nil
}

// audit is the work of one call of Audit.
type audit struct {
	*Verdict
	options  Options
	evidence *sml.Evidence
	quoted   *quoted
	forest   sml.Forest
	tree     treebuilder.LogTree
	ima      imaState
}

// Audit recomputes all that the evidence claims and holds it against the quote.
func Audit(evidence *sml.Evidence, options Options) (*Verdict, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	a := &audit{Verdict: newVerdict(), options: options, evidence: evidence}
	a.IntegrityOnly = true
	var refusal *Tamper
	if a.quoted, refusal = checkQuote(evidence.Quote, evidence.PCRs, options.Key, options.Nonce); refusal != nil {
		a.Tamper = append(a.Tamper, *refusal)
		return a.Verdict, nil
	}
	checkpoints := a.checkForest()
	authentic := a.checkLogTree(checkpoints)
	a.judgeLog(authentic)
	tail := a.checkIMA()
	a.checkBootAggregate()
	a.judgeTail(tail)

	a.Measurements = a.forest.Checkpoint.Size + uint64(len(tail))
	a.Checkpoints, a.Epoch, a.LogRoot = a.forest.Checkpoints, a.forest.Epoch, a.forest.Checkpoint.LogRoot
	a.conclude()
	return a.Verdict, nil
}

// judgeLog judges the measurements that the checkpoint vouches for, and
// checks the inventory if that is all of them.
func (a *audit) judgeLog(authentic func(index int) bool) {
	keys := make([]treebuilder.Key, 0, len(a.evidence.Measurements))
	for i, m := range a.evidence.Measurements {
		if !authentic(i) {
			continue
		}
		item, err := m.Item()
		if err != nil {
			a.tamperAt(CheckLogTree, uint64(i), uint64(i+1), err.Error())
			continue
		}
		keys = append(keys, item.Key())
		a.Executions.count(m)
		a.judge(item)
	}
	if len(a.Tamper) > 0 {
		return
	}
	if inventory, _ := treebuilder.BuildInventory(keys); inventory.Root() != a.forest.Checkpoint.InventoryRoot {
		a.tamper(CheckInventory, "the checkpoint's inventory is not the set of the log's measurements")
	}
}

func (a *audit) judgeTail(tail []sml.Measurement) {
	for _, m := range tail {
		item, _ := m.Item() // checkIMA has decoded it.
		if item.Class == sml.ClassViolation {
			// Its PCR says that there was a violation, but not in which file.
			item = sml.Item{Class: sml.ClassViolation}
		}
		a.judge(item)
	}
}

func (a *audit) judge(item sml.Item) {
	switch item.Class {
	case sml.ClassViolation:
		a.Violations++
	case sml.ClassNotice:
		notice, _ := sml.Measurement(item.Name).Notice() // Item has decoded it.
		a.Notices = append(a.Notices, Notice{sml.Text(notice.Code), notice.Text, !ordinary(notice.Code)})
	}
}

// ordinary reports whether honest machines write a notice in the course of
// things. A code that this version does not know is not ordinary.
func ordinary(code sml.NoticeCode) bool {
	return code == sml.NoticeResumed || code == sml.NoticeUnhashed || code == sml.NoticeWeak
}

// maxTamper bounds the list of tamper. One entry already fails the verdict.
const maxTamper = 100

func (v *Verdict) tamper(check Check, format string, args ...any) {
	if len(v.Tamper) < maxTamper {
		v.Tamper = append(v.Tamper, Tamper{Check: check, Detail: fmt.Sprintf(format, args...)})
	}
}

func (v *Verdict) tamperAt(check Check, start, end uint64, detail string) {
	if len(v.Tamper) < maxTamper {
		v.Tamper = append(v.Tamper, Tamper{Check: check, Detail: detail, Range: &Range{start, end}})
	}
}

func (v *Verdict) limit(format string, args ...any) {
	v.Limits = append(v.Limits, fmt.Sprintf(format, args...))
}

func (v *Verdict) conclude() {
	v.OK = len(v.Tamper) == 0 && len(v.Faults) == 0 && !slices.ContainsFunc(v.Notices, func(n Notice) bool { return n.Fails })
}
