package validator

import (
	"crypto"
	"errors"
	"fmt"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// Expect is a value that a prefix of an IMA log must give a PCR.
type Expect struct {
	Bank  crypto.Hash
	PCR   uint32
	Value []byte
}

// ReplayOptions says what an IMA log is judged against.
type ReplayOptions struct {
	Expect []Expect
	// Rules say which files are wanted. Without them, all are.
	Rules *Rules
}

// ReplayVerdict is the judgement of a bare IMA log.
type ReplayVerdict struct {
	OK bool `json:"ok"`
	// IntegrityOnly says that nothing was given to judge the files against.
	IntegrityOnly bool `json:"integrity_only"`
	Entries       int  `json:"entries"`
	Violations    int  `json:"violations"`
	// The roots are those of an agent that measured this log and nothing else.
	LogRoot       sml.Hash `json:"log_root"`
	InventoryRoot sml.Hash `json:"inventory_root"`
	// Matched is the length of the longest prefix that an expected value
	// matched, or 0 if any matched none. It is nil if nothing was expected.
	Matched *int     `json:"matched,omitempty"`
	Faults  []Fault  `json:"faults"`
	Tamper  []Tamper `json:"tamper"`
	Limits  []string `json:"limits"`
}

// Replay judges an IMA log that comes without a quote.
func Replay(entries []imalog.Entry, options ReplayOptions) (*ReplayVerdict, error) {
	if len(entries) == 0 {
		return nil, errors.New("the log is empty")
	}
	for _, e := range options.Expect {
		if !e.Bank.Available() {
			return nil, fmt.Errorf("there is no PCR bank %v", e.Bank)
		} else if len(e.Value) != e.Bank.Size() {
			return nil, fmt.Errorf("a %v PCR has %d bytes, and the expected value has %d", e.Bank, e.Bank.Size(), len(e.Value))
		}
	}
	v := newVerdict()
	r := &ReplayVerdict{Entries: len(entries)}
	leaves := make([]sml.Hash, len(entries))
	keys := make([]treebuilder.Key, len(entries))
	var m sml.Measurement
	for i, e := range entries {
		m = sml.AppendIMA(m[:0], e.Record)
		item := sml.RecordItem(e.Record)
		leaves[i], keys[i] = m.Leaf(), item.Key()
		if e.Violation {
			r.Violations++
		}
		if !e.Intact() {
			v.tamperAt(CheckTemplateHash, uint64(i), uint64(i+1), describeDamage(e, item))
		}
	}
	var tree treebuilder.LogTree
	tree.AddAll(leaves)
	log := newItems(keys, func(i int) measured { return fromRecord(entries[i].Record) })
	r.LogRoot, r.InventoryRoot = tree.Root(), log.inventory.Root()
	r.Matched = v.expect(entries, options.Expect)
	j := newJudge(options.Rules, nil)
	if err := log.judge(j, v, false); err != nil {
		return nil, err
	}
	j.report(v)
	v.conclude()
	r.OK, r.IntegrityOnly, r.Faults, r.Tamper, r.Limits = v.OK, v.IntegrityOnly, v.Faults, v.Tamper, v.Limits
	return r, nil
}

func describeDamage(e imalog.Entry, item sml.Item) string {
	where := ""
	if e.Line > 0 {
		where = fmt.Sprintf(" on line %d", e.Line)
	}
	return fmt.Sprintf("the record of %v%s does not match its own template hash", sml.Text(item.Name), where)
}

func (v *Verdict) expect(entries []imalog.Entry, expected []Expect) *int {
	if len(expected) == 0 {
		v.limit("No PCR value was given, so nothing shows that a kernel wrote this log.")
		return nil
	}
	longest, all := 0, true
	for _, e := range expected {
		n, ok := imalog.Match(entries, e.Bank, e.PCR, e.Value)
		if !ok {
			v.tamper(CheckIMA, "no part of the log gives %v PCR %d the value %x", e.Bank, e.PCR, e.Value)
		}
		longest, all = max(longest, n), all && ok
	}
	if !all {
		return new(0)
	}
	if longest < len(entries) {
		v.limit("The last %d records come after the expected values, so nothing vouches for them.", len(entries)-longest)
	}
	return &longest
}
