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
	// AnchorPCR is the PCR that the agent anchors in, if it is set to use one.
	AnchorPCR int
	// Require is the least assurance that passes.
	Require sml.Assurance
	// Strict fails every notice, and AllowNotices passes these whatever they are.
	Strict       bool
	AllowNotices []sml.NoticeCode
	// State is what an earlier verdict remembered of this machine.
	State *State
}

func (o Options) check() error {
	if o.Key == nil || len(o.Nonce) == 0 {
		return errors.New("a quote can be judged only with a key and a nonce")
	}
	if o.Require != "" && !o.Require.Meets(sml.Open) {
		return fmt.Errorf("there is no assurance level %q; want open, sealed or anchored", o.Require)
	}
	if o.AnchorPCR != 0 && (o.AnchorPCR <= imaPCR || o.AnchorPCR >= sml.FirstResettablePCR) {
		return fmt.Errorf("PCR %d cannot hold an anchor; want one of 11 to 15", o.AnchorPCR)
	}
	if o.State != nil && o.State.file.Key != keyID(o.Key) {
		return errors.New("the state is of a machine with another key; keep one state file for each machine")
	}
	return nil
}

// audit is the work of one call of Audit.
type audit struct {
	*Verdict
	options  Options
	evidence *sml.Evidence
	quoted   *quoted
	// earlier is the state that the evidence must continue, if it is of this boot.
	earlier *State
	forest  sml.Forest
	// breaks counts the epochs that began although the machine had not slept.
	breaks int
	tree   treebuilder.LogTree
	ima    imaState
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
	a.checkBoot()
	checkpoints := a.checkForest()
	authentic := a.checkLogTree(checkpoints)
	a.judgeLog(authentic)
	tail := a.checkIMA()
	a.checkBootAggregate()
	a.checkBreaks()
	a.assure()
	a.remember()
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
		a.Notices = append(a.Notices, Notice{sml.Text(notice.Code), notice.Text, a.options.fails(notice.Code)})
	}
}

// fails reports whether a notice fails the verdict. By default those pass that
// honest machines write in the course of things, and unknown ones do not.
func (o Options) fails(code sml.NoticeCode) bool {
	ordinary := []sml.NoticeCode{sml.NoticeResumed, sml.NoticeUnwatched, sml.NoticeUnhashed, sml.NoticeWeak}
	return !slices.Contains(o.AllowNotices, code) && (o.Strict || !slices.Contains(ordinary, code))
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
	v.OK = len(v.Tamper) == 0 && len(v.Faults) == 0 && v.Required == "" && !slices.ContainsFunc(v.Notices, func(n Notice) bool { return n.Fails })
}
