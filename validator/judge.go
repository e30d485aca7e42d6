package validator

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/policy"
)

// judge finds the faults among the items of one machine. An item passes if any
// of its measurements does.
type judge struct {
	rules  *Rules
	policy *policy.Judge
	// anchors are the machine's sealed values.
	anchors       []sml.Hash
	allowUnhashed bool
	faults        map[treebuilder.Key]Fault
	// found counts the faults that were added to those of an earlier verdict.
	found int
}

func newJudge(rules *Rules, allowed []sml.NoticeCode) *judge {
	j := &judge{rules: rules.orNone(), allowUnhashed: slices.Contains(allowed, sml.NoticeUnhashed), faults: map[treebuilder.Key]Fault{}}
	if p := j.rules.wanted.Policy; p != nil {
		j.policy = p.NewJudge()
	}
	return j
}

// learn must see every buffer before anything is judged. The order of the log
// then makes no difference, as it cannot in fast mode.
func (j *judge) learn(m measured) error {
	if m.Class != sml.ClassBuffer || j.policy == nil {
		return nil
	}
	return j.policy.Learn(m.Item, m.buffer)
}

// first judges the first measurement of an item. It reports whether the item
// may be skipped on any machine under these rules.
func (j *judge) first(key treebuilder.Key, m measured) (skippable bool, err error) {
	if _, known := j.faults[key]; known {
		return false, j.again(key, m)
	}
	var reason Reason
	switch {
	case m.Class == sml.ClassNotice:
		notice, _ := sml.Measurement(m.Name).Notice() // Item has decoded it.
		if notice.Code == sml.NoticeUnhashed && !j.allowUnhashed {
			m.Name, reason = []byte(strings.ReplaceAll(string(notice.Text), " ", "_")), ReasonUnhashed
		}
	case m.Class == sml.ClassViolation:
		reason = ReasonViolation
	case m.Class == sml.ClassOpaque:
		reason = ReasonUnknownTemplate
	case bytes.HasSuffix(m.Name, []byte(sml.AnchorFile)) && slices.ContainsFunc(j.anchors, m.IsAnchor):
	default:
		if reason, skippable, err = j.byPolicy(m); err != nil {
			return false, err
		}
	}
	if reason == "" || j.rules.integrityOnly() {
		return skippable, nil
	}
	if excused, err := j.excused(key, m); excused || err != nil {
		return excused && m.Class == sml.ClassFile, err
	}
	if r := j.rules.wanted.Reference; r != nil && reason == ReasonNew {
		if named, err := r.HasName(m.Name); err != nil {
			return false, err
		} else if named {
			reason = ReasonChanged
		}
	}
	j.found++
	j.faults[key] = Fault{Name: sml.Text(m.Name), Digest: m.DigestText(), Reason: reason}
	return false, nil
}

// again takes in a later measurement of an item, which may bring a signature.
func (j *judge) again(key treebuilder.Key, m measured) error {
	fault, ok := j.faults[key]
	if !ok || len(m.signature) == 0 || m.Class != sml.ClassFile {
		return nil
	}
	reason, _, err := j.byPolicy(m)
	switch {
	case err != nil:
	case reason == "":
		delete(j.faults, key)
	case reason == ReasonBadSignature, reason == ReasonUnknownSigner && fault.Reason != ReasonBadSignature:
		fault.Reason = reason
		j.faults[key] = fault
	}
	return err
}

// byPolicy returns no reason if the policy passes a file or a buffer.
func (j *judge) byPolicy(m measured) (reason Reason, skippable bool, err error) {
	if j.policy == nil {
		return ReasonNew, j.rules.integrityOnly(), nil
	}
	outcome, err := j.policy.Judge(m.Item, m.signature, m.buffer)
	switch {
	case err != nil:
		return "", false, err
	case outcome.Passes():
		// A key must be read on each machine, and counts only on that one.
		return "", outcome != policy.SignedByLearntKey && (m.Class == sml.ClassFile || !j.rules.learnsKeys()), nil
	case outcome == policy.Changed:
		return ReasonChanged, false, nil
	case outcome == policy.BadSignature:
		return ReasonBadSignature, false, nil
	case outcome == policy.UnknownSigner:
		return ReasonUnknownSigner, false, nil
	}
	return ReasonNew, false, nil
}

func (j *judge) excused(key treebuilder.Key, m measured) (bool, error) {
	// An opaque item's name is its template's, which no PCR covers.
	if m.Class != sml.ClassOpaque {
		if excluded, err := j.rules.excluded(m.Name); excluded || err != nil {
			return excluded, err
		}
	}
	return j.rules.lists(key)
}

// report puts the outcome into a verdict.
func (j *judge) report(v *Verdict) {
	v.IntegrityOnly = j.rules.integrityOnly()
	for _, fault := range j.faults {
		v.Faults = append(v.Faults, fault)
	}
	slices.SortFunc(v.Faults, func(a, b Fault) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Digest, b.Digest), cmp.Compare(a.Reason, b.Reason))
	})
	if p := j.rules.wanted.Policy; p != nil {
		v.Limits = append(v.Limits, p.Limits()...)
	}
}
