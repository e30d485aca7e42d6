package validator

import (
	"bytes"
	"slices"
	"strings"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/policy"
)

// judge decides which items of one machine are wanted. It works in two rounds.
// This file has the first, in which an item passes by its content: a listed digest
// or a valid signature, in any of its measurements. What does not pass is a
// suspect. The second round is decide, and only that one looks at excludes.
// Between them, the catalog clears suspects and adds what it has revoked.
type judge struct {
	rules  *Rules
	policy *policy.Judge
	// catalog is nil if the rules have none.
	catalog *consultation
	// anchors are the machine's sealed values.
	anchors []sml.Hash
	// afterKexec says that check 12 put the other anchors down to an earlier kernel.
	afterKexec    bool
	allowUnhashed bool
	// settled is the boot aggregate, if a boot policy has passed the boot that it stands for.
	settled *sml.Item
	// waived is the boot aggregate, if a catalog is given without a boot policy.
	waived *sml.Item

	suspects map[treebuilder.Key]*suspect
	// passedAsData says that an earlier audit passed an item by its name.
	passedAsData bool
	// sawBuffer says that this audit met a buffer, which may have been a key.
	sawBuffer bool
}

// suspect is an item that has not passed by its content, as the fault that it may become.
type suspect struct {
	Fault
	// fresh says that this audit, and not only an earlier one, met the item.
	fresh bool
}

func newJudge(rules *Rules, allowed []sml.NoticeCode) *judge {
	j := &judge{rules: rules.orNone(), allowUnhashed: slices.Contains(allowed, sml.NoticeUnhashed), suspects: map[treebuilder.Key]*suspect{}}
	if p := j.rules.wanted.Policy; p != nil {
		j.policy = p.NewJudge()
	}
	j.catalog = newConsultation(j.rules.view)
	return j
}

// learn must see every buffer before anything is judged, since a buffer may be a
// key that signed a file. The order of the log then makes no difference.
func (j *judge) learn(m measured) {
	if m.Class == sml.ClassBuffer && j.policy != nil {
		j.sawBuffer = true
		_ = j.policy.Learn(m.Item, m.buffer) // It refuses only what is no buffer.
	}
}

// examine judges the first measurement of an item. It reports whether the item
// would pass on any machine under these rules, and so need not be read again.
func (j *judge) examine(key treebuilder.Key, m measured) (skippable bool, err error) {
	skippable, err = j.byLists(key, m)
	return j.catalog.lets(key, skippable), err
}

// byLists is examine for every ground but the catalog.
func (j *judge) byLists(key treebuilder.Key, m measured) (skippable bool, err error) {
	if j.suspects[key] != nil {
		j.reexamine(key, m)
		return false, nil
	}
	fault, skippable, err := j.byContent(m)
	if err != nil || fault.Reason == "" || j.rules.integrityOnly() {
		return skippable, err
	}
	if listed, err := j.rules.listsItem(key, m); listed || err != nil {
		return listed && m.Class == sml.ClassFile, err
	}
	if r := j.rules.wanted.Reference; r != nil && fault.Reason == ReasonNew {
		if named, err := r.HasName(m.Name); err != nil {
			return false, err
		} else if named {
			fault.Reason = ReasonChanged
		}
	}
	if fault.Reason != ReasonUnhashed {
		fault.Name, fault.Digest = sml.Text(m.Name), m.DigestText()
	}
	j.suspects[key] = &suspect{fault, true}
	return false, nil
}

// reexamine takes in a later measurement of an item, which may bring a signature.
func (j *judge) reexamine(key treebuilder.Key, m measured) {
	s := j.suspects[key]
	if s == nil {
		return
	}
	if s.fresh = true; len(m.signature) == 0 || m.Class != sml.ClassFile || j.policy == nil {
		return
	}
	switch reason := reasonFor(j.policy.Content(m.Item, m.signature)); {
	case reason == "":
		delete(j.suspects, key)
	case reason == ReasonBadSignature, reason == ReasonUnknownSigner && s.Reason != ReasonBadSignature:
		s.Reason = reason
	}
}

// markExecuted takes note of an exec measurement of an item that has been judged.
func (j *judge) markExecuted(key treebuilder.Key) {
	if s := j.suspects[key]; s != nil {
		s.Executed = true
	}
	if f := j.catalog.file(key); f != nil {
		f.Executed = true
	}
}

// byContent returns a fault without a reason if the policy passes the item, or if
// it is the agent's own.
func (j *judge) byContent(m measured) (fault Fault, skippable bool, err error) {
	var outcome policy.Outcome
	switch {
	case m.Class == sml.ClassNotice:
		// Check 14 judges notices, except that a file which could not be hashed is a fault.
		if notice, _ := sml.Measurement(m.Name).Notice(); notice.Code == sml.NoticeUnhashed && !j.allowUnhashed {
			fault = Fault{Name: sml.Text(strings.ReplaceAll(string(notice.Text), " ", "_")), Reason: ReasonUnhashed, Executed: true}
		}
		return fault, false, nil
	case m.Class == sml.ClassViolation:
		return Fault{Reason: ReasonViolation}, false, nil
	case m.Class == sml.ClassOpaque:
		return Fault{Reason: ReasonUnknownTemplate}, false, nil
	case namesAnchor(m.Name) && slices.ContainsFunc(j.anchors, m.IsAnchor):
		return Fault{}, false, nil
	case j.policy == nil:
		return Fault{Reason: ReasonNew}, j.rules.integrityOnly(), nil
	case m.Class == sml.ClassFile, m.filed.Class == sml.ClassFile && bytes.HasPrefix(m.Name, []byte("/")):
		// A buffer under SM3 has the key of a file of that name, which may have run.
		outcome = j.policy.Content(m.Item, m.signature)
	default: // A buffer is never executed, so the policy's excludes may pass it here.
		if outcome, err = j.policy.Judge(m.Item, nil, m.buffer); err != nil {
			return Fault{}, false, err
		}
	}
	// A key must be read on each machine, and counts only on that one.
	skippable = outcome.Passes() && outcome != policy.SignedByLearntKey && (m.Class == sml.ClassFile || !j.rules.learnsKeys())
	return Fault{Reason: reasonFor(outcome)}, skippable, nil
}

// reasonFor returns no reason for an outcome that passes.
func reasonFor(outcome policy.Outcome) Reason {
	switch {
	case outcome.Passes():
		return ""
	case outcome == policy.Changed:
		return ReasonChanged
	case outcome == policy.BadSignature:
		return ReasonBadSignature
	case outcome == policy.UnknownSigner:
		return ReasonUnknownSigner
	}
	return ReasonNew
}

// needsEarlierRecords reports whether something that did not pass in the end of a
// log, which had that many records, might pass if the whole log were read.
func (j *judge) needsEarlierRecords(out judgement, records int) bool {
	for _, listed := range []map[treebuilder.Key]Fault{out.faults, out.excused} {
		for key, f := range listed {
			switch s := j.suspects[key]; {
			case f.Reason == ReasonRevoked: // Nothing can pass it.
				continue
			case len(j.rules.subtrees) > 0 && (records > 0 || s.fresh): // They may complete an endorsed subtree.
			case j.rules.usesSignatures() && s.fresh: // Its signature or its key may have come earlier.
			case j.rules.learnsKeys() && j.sawBuffer: // Its key may have come now.
			default:
				continue
			}
			return true
		}
	}
	return false
}
