// Package export writes what dendro has in the formats of other tools: the
// kernel's two, the TCG Canonical Event Log, and the files of tpm2_checkquote.
//
// The formats carry fresh hashes, so a source that disagrees with its own is
// refused. Nothing is authenticated: that takes a key and a nonce, and is the
// validator's job.
package export

import (
	"crypto"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// Log is the IMA records of a source.
type Log struct {
	Records []imalog.Record
	// Executions and Notices count the measurements that are left out. The
	// kernel knows nothing of them, and no PCR was extended with them.
	Executions, Notices int

	// paddings has the banks for which the source shows how the kernel filled them.
	paddings map[crypto.Hash]imalog.Padding
	// stopped is the notice, if any, that ends the IMA records early.
	stopped *sml.Notice
}

// NewLog takes the IMA records of a source that is whole and undamaged.
func NewLog(in *load.Input) (*Log, error) {
	if in.Damage != nil {
		return nil, in.Damage
	}
	l := &Log{Records: make([]imalog.Record, 0, len(in.Log))}
	for i, m := range in.Log {
		if err := l.add(m); err != nil {
			return nil, fmt.Errorf("measurement %d: %w", i, err)
		}
	}
	switch {
	case l.stopped != nil:
		return nil, fmt.Errorf("the IMA log is not whole: after %d records comes the notice %v (%v); export the kernel's own file",
			len(l.Records), sml.Text(l.stopped.Code), l.stopped.Text)
	case len(l.Records) == 0:
		return nil, errors.New("there is no IMA record to export; `dendro log --json` lists exec measurements and notices")
	}
	l.paddings = paddings(in, l.Records)
	return l, nil
}

// paddings finds out how the kernel filled its banks: from a log's first hash,
// or from the form in which the records lead to the quoted PCR.
func paddings(in *load.Input, records []imalog.Record) map[crypto.Hash]imalog.Padding {
	for bank := range bankNames {
		if slices.Equal(in.FirstHash, records[0].AppendExtension(nil, bank, imalog.Padded)) {
			return map[crypto.Hash]imalog.Padding{bank: imalog.Padded}
		}
	}
	if in.Evidence == nil {
		return nil
	}
	var quoted sml.Hash
	for _, pcr := range in.Evidence.PCRs {
		if bank, _ := imalog.Algorithm(pcr.Bank); bank == crypto.SHA256 && pcr.Index == load.IMAPCR {
			copy(quoted[:], pcr.Value)
		}
	}
	var replay sml.Replay
	for _, record := range records {
		if replay.Extend(record); replay.Confirm(load.IMAPCR, quoted[:]) {
			values := replay.Values[load.IMAPCR]
			return map[crypto.Hash]imalog.Padding{crypto.SHA256: imalog.Padding(slices.Index(values[:], quoted))}
		}
	}
	return nil
}

func nameOf(r imalog.Record) sml.Text { return sml.Text(sml.RecordSubject(r).Name) }

func (l *Log) add(m sml.Measurement) error {
	switch m.Kind() {
	case sml.KindExec:
		l.Executions++
		return nil
	case sml.KindNotice:
		l.Notices++
		notice, err := m.Notice()
		if load.EndsIMALog(notice) {
			l.stopped = &notice
		}
		return err
	}
	record, err := m.IMA()
	l.Records, l.stopped = append(l.Records, record), nil // A new daemon goes on where the last one stopped.
	return err
}
