package validator

import (
	"crypto"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"example.com/dendro/internal/accel/hugepage"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/packed"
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
	// Blind is as in a Verdict.
	Blind      bool `json:"blind,omitempty"`
	Entries    int  `json:"entries"`
	Violations int  `json:"violations"`
	// The roots are those of an agent that measured this log and nothing else.
	LogRoot       sml.Hash `json:"log_root"`
	InventoryRoot sml.Hash `json:"inventory_root"`
	// Matched is the length of the longest prefix that an expected value
	// matched, or 0 if any matched none. It is nil if nothing was expected.
	Matched *int     `json:"matched,omitempty"`
	Faults  []Fault  `json:"faults"`
	Tamper  []Tamper `json:"tamper"`
	// Excused is always empty: an IMA log does not say what was executed.
	Excused []File `json:"excused"`
	// Outdated is as in a Verdict.
	Outdated []Outdated `json:"outdated,omitzero"`
	Limits   []string   `json:"limits"`
}

// Replay judges an IMA log that comes without a quote.
func Replay(entries []imalog.Entry, options ReplayOptions) (*ReplayVerdict, error) {
	if len(entries) == 0 {
		return nil, errors.New("the log is empty")
	}
	return replay(len(entries), options, func() nextBlock {
		rest := entries
		return func(b *imalog.Block) error {
			n := min(len(rest), batchSize)
			b.Entries, rest = rest[:n], rest[n:]
			return nil
		}
	})
}

// ReplayBinary is [Replay] without rules, for a binary log of about size bytes. It
// keeps 64 bytes for each record, and not the record. Any other log gives
// [imalog.ErrNotBinary].
//
// Deprecated: Only dendro itself needs this.
func ReplayBinary(log io.ReaderAt, size int64, expected []Expect) (*ReplayVerdict, error) {
	return replayStream(size, ReplayOptions{Expect: expected}, func() nextBlock {
		reader := imalog.NewReader(io.NewSectionReader(log, 0, math.MaxInt64))
		return func(b *imalog.Block) error { return reader.Read(b, batchSize) }
	})
}

// ReplayFile is [Replay] for a file. It keeps 64 bytes for each record, and with rules
// a packed copy. A file that only [imalog.Parse] can read gives [imalog.ErrNotBinary].
//
// Deprecated: Only dendro itself needs this.
func ReplayFile(file *input.File, options ReplayOptions) (*ReplayVerdict, error) {
	return replayStream(file.Size(), options, func() nextBlock {
		content, _, err := file.Content(input.IMALog)
		if err != nil {
			return func(*imalog.Block) error { return imalog.ErrNotBinary } // Parse meets the error again.
		}
		read := imalog.ReadBlocks(content)
		return func(b *imalog.Block) error { return read(b, batchSize) }
	})
}

// replayStream is replay for a log of about size bytes.
func replayStream(size int64, options ReplayOptions, open func() nextBlock) (*ReplayVerdict, error) {
	const shortRecord, mostAhead = 100, 1 << 24 // A wrong estimate costs only a copy.
	// What is broken at its start is refused before room is made for the rest.
	if size > mostAhead {
		if err := open()(new(imalog.Block)); err != nil {
			return nil, err
		}
	}
	return replay(int(min(max(size, 0)/shortRecord, mostAhead)), options, open)
}

// replay judges the log that each call of open reads from its start.
func replay(estimate int, options ReplayOptions, open func() nextBlock) (*ReplayVerdict, error) {
	if options.Rules.orNone().wanted.Boot != nil {
		return nil, errors.New("an IMA log does not tell the boot, so a boot policy cannot judge it")
	}
	rules, done, err := options.Rules.snapshot()
	if err != nil {
		return nil, err
	}
	defer done()
	options.Rules = rules
	var records packed.List
	s, err := scanLog(estimate, options.Expect, func() nextBlock {
		if records = (packed.List{}); rules.orNone().integrityOnly() {
			return open()
		}
		return keeping(open(), &records)
	})
	if err != nil {
		return nil, err
	}
	return s.judge(options, &records)
}

// keeping adds what next reads to a list, as measurements.
func keeping(next nextBlock, records *packed.List) nextBlock {
	var m sml.Measurement
	return func(b *imalog.Block) error {
		err := next(b)
		for i := 0; i < len(b.Entries) && err == nil; i++ {
			m = sml.AppendIMA(m[:0], b.Entries[i].Record)
			records.Append(m)
		}
		return err
	}
}

// scanLog tries the rare paddings only if a value needs them. It then starts
// afresh, so that all of a verdict is about the same bytes even if a file changes.
func scanLog(estimate int, expected []Expect, open func() nextBlock) (*scan, error) {
	for _, e := range expected {
		if !e.Bank.Available() {
			return nil, fmt.Errorf("there is no PCR bank %v", e.Bank)
		} else if len(e.Value) != e.Bank.Size() {
			return nil, fmt.Errorf("a %v PCR has %d bytes, and the expected value has %d", e.Bank, e.Bank.Size(), len(e.Value))
		}
	}
	s, err := scanOnce(open(), hugepage.Make[treebuilder.Key](estimate), expected, imalog.Native)
	if err != nil || !slices.Contains(s.matched, 0) {
		return s, err
	}
	return scanOnce(open(), s.keys, expected, imalog.Native, imalog.Padded, imalog.PaddedOld)
}

// judge gives the verdict. It reads the records only if there are rules.
func (s *scan) judge(options ReplayOptions, records *packed.List) (*ReplayVerdict, error) {
	j := newJudge(options.Rules, nil)
	v := newVerdict(j.rules)
	r := &ReplayVerdict{Entries: len(s.keys), Violations: s.violations, LogRoot: s.roots.Root()}
	matched, found := checkExpected(r.Entries, options.Expect, s.matched)
	v.add(s.found)
	v.add(found)
	if r.Matched = matched; v.IntegrityOnly {
		r.InventoryRoot = treebuilder.InventoryRoot(s.keys)
	} else {
		log := newAuthenticLog(s.keys, records)
		r.InventoryRoot = log.root()
		if err := judgeBare(v, log, j); err != nil {
			return nil, err
		}
	}
	v.conclude()
	r.OK, r.IntegrityOnly, r.Blind, r.Faults, r.Excused = v.OK, v.IntegrityOnly, v.Blind, v.Faults, v.Excused
	r.Tamper, r.Outdated, r.Limits = v.Tamper, v.Outdated, v.Limits
	return r, nil
}

// judgeBare finds the faults of a log that has no exec measurements.
func judgeBare(v *Verdict, log *authenticLog, j *judge) error {
	j.waiveAggregate(log.at(0).Item)
	search, outcome, err := log.search(j, nil, false)
	if err != nil {
		return err
	}
	var count tally
	for i := 0; i < len(log.keys) && !count.judgeable; i++ {
		count.add(log.at(i).Item)
	}
	v.report(search, outcome, count, Options{})
	return nil
}

func describeDamage(e imalog.Entry) string {
	where := ""
	if e.Line > 0 {
		where = fmt.Sprintf(" on line %d", e.Line)
	}
	return fmt.Sprintf("the record of %v%s does not match its own template hash", sml.Text(fromRecord(e.Record).Name), where)
}

// checkExpected takes the length of the prefix that each value matched, or 0 for none.
func checkExpected(entries int, expected []Expect, matched []int) (_ *int, found findings) {
	if len(expected) == 0 {
		found.limit("No PCR value was given, so nothing shows that a kernel wrote this log.")
		return nil, found
	}
	for i, e := range expected {
		if matched[i] == 0 {
			found.fail(CheckIMA, "no part of the log gives %v PCR %d the value %x", e.Bank, e.PCR, e.Value)
		}
	}
	if found.failed() {
		return new(0), found
	}
	longest := slices.Max(matched)
	if longest < entries {
		found.limit("The last %d records come after the expected values, so nothing vouches for them.", entries-longest)
	}
	return &longest, found
}
