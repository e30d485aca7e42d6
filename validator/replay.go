package validator

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/dendro/internal/hugepage"
	"example.com/dendro/internal/parallel"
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
	return ReplayLog(imalog.LogOf(entries), options)
}

// ReplayLog is [Replay] for a log that may be long.
func ReplayLog(log *imalog.Log, options ReplayOptions) (*ReplayVerdict, error) {
	if log.Len() == 0 {
		return nil, errors.New("the log is empty")
	}
	for _, e := range options.Expect {
		if !e.Bank.Available() {
			return nil, fmt.Errorf("there is no PCR bank %v", e.Bank)
		} else if len(e.Value) != e.Bank.Size() {
			return nil, fmt.Errorf("a %v PCR has %d bytes, and the expected value has %d", e.Bank, e.Bank.Size(), len(e.Value))
		}
	}
	// A PCR is a chain, which no second processor can help with, so it starts first.
	matched := make([]int, len(options.Expect))
	var chains sync.WaitGroup
	defer chains.Wait()
	for i, e := range options.Expect {
		chains.Go(func() { matched[i], _ = log.Match(e.Bank, e.PCR, e.Value) })
	}

	v, j := newVerdict(), newJudge(options.Rules, nil)
	hashed := hashRecords(log)
	var tree treebuilder.LogTree
	tree.AddAll(hashed.leaves)
	r := &ReplayVerdict{Entries: log.Len(), Violations: hashed.violations, LogRoot: tree.Root()}
	var room [1]imalog.Entry
	entry := func(i int) imalog.Entry { return log.Entries(room[:], i, i+1)[0] }
	for _, i := range hashed.damaged[:min(len(hashed.damaged), maxTamper)] {
		v.tamperAt(CheckTemplateHash, uint64(i), uint64(i+1), describeDamage(entry(i)))
	}
	if j.rules.integrityOnly() {
		r.InventoryRoot = treebuilder.InventoryRoot(hashed.keys)
	} else {
		items := newItems(hashed.keys, func(i int) measured { return fromRecord(entry(i).Record) })
		r.InventoryRoot = items.inventory.Root()
		if err := items.judge(j, v, false); err != nil {
			return nil, err
		}
	}
	chains.Wait()
	r.Matched = v.expect(log.Len(), options.Expect, matched)
	j.report(v)
	v.conclude()
	r.OK, r.IntegrityOnly, r.Faults, r.Tamper, r.Limits = v.OK, v.IntegrityOnly, v.Faults, v.Tamper, v.Limits
	return r, nil
}

// hashedRecords is what one pass over a log learns from its records.
type hashedRecords struct {
	leaves     []sml.Hash
	keys       []treebuilder.Key
	violations int
	damaged    []int // in order
}

func hashRecords(log *imalog.Log) hashedRecords {
	const block = 256 // records, which stay in the cache for all their hashes
	type workspace struct {
		room    [block]imalog.Entry
		checker imalog.Checker
		hasher  sml.Hasher
		m       sml.Measurement
	}
	leaves, keys := hugepage.Make[sml.Hash](log.Len()), hugepage.Make[treebuilder.Key](log.Len())
	damaged := make([][]int, log.Len()/block+1)
	var violations atomic.Int64
	parallel.Ranges(log.Len(), block, func(w *workspace, from, to int) {
		entries := log.Entries(w.room[:], from, to)
		for _, i := range w.checker.Damaged(entries) {
			damaged[from/block] = append(damaged[from/block], from+i)
		}
		for i := range entries {
			record := &entries[i].Record
			w.m = sml.AppendIMA(w.m[:0], *record)
			w.hasher.Leaf(&leaves[from+i], w.m)
			item := sml.RecordItem(*record)
			w.hasher.Key(&keys[from+i], &item)
			if record.Violation {
				violations.Add(1)
			}
		}
		w.hasher.Flush()
	})
	return hashedRecords{leaves, keys, int(violations.Load()), slices.Concat(damaged...)}
}

func describeDamage(e imalog.Entry) string {
	where := ""
	if e.Line > 0 {
		where = fmt.Sprintf(" on line %d", e.Line)
	}
	return fmt.Sprintf("the record of %v%s does not match its own template hash", sml.Text(sml.RecordItem(e.Record).Name), where)
}

// expect takes the length of the prefix that each value matched, or 0 for none.
func (v *Verdict) expect(entries int, expected []Expect, matched []int) *int {
	if len(expected) == 0 {
		v.limit("No PCR value was given, so nothing shows that a kernel wrote this log.")
		return nil
	}
	longest, all := 0, true
	for i, e := range expected {
		n, ok := matched[i], matched[i] > 0
		if !ok {
			v.tamper(CheckIMA, "no part of the log gives %v PCR %d the value %x", e.Bank, e.PCR, e.Value)
		}
		longest, all = max(longest, n), all && ok
	}
	if !all {
		return new(0)
	}
	if longest < entries {
		v.limit("The last %d records come after the expected values, so nothing vouches for them.", entries-longest)
	}
	return &longest
}
