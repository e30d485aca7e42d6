// Package export writes what dendro has in the formats of other tools: the
// kernel's two, the TCG Canonical Event Log, and the files of tpm2_checkquote.
//
// The formats carry fresh hashes, so a source that disagrees with its own is
// refused, with [input.ErrTamper]. Nothing is authenticated: that takes a key
// and a nonce, and is the validator's job.
package export

import (
	"crypto"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/dendro/internal/input"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// Kinds are the kinds of file that [Parse] takes.
const Kinds = input.IMALog | input.Evidence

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

func tamper(format string, args ...any) error {
	return fmt.Errorf("%w: %s", input.ErrTamper, fmt.Sprintf(format, args...))
}

// Parse reads an IMA log in any form, or whole evidence.
func Parse(data []byte) (*Log, error) {
	return input.Parse(data, Kinds, func(data []byte) (*Log, error) {
		if _, isJSON := input.JSON(data); !isJSON {
			return parseLog(data)
		}
		evidence, err := sml.ParseEvidence(data)
		if err != nil {
			return nil, err
		}
		return fromEvidence(evidence)
	})
}

func parseLog(data []byte) (*Log, error) {
	entries, err := imalog.Parse(data)
	if err != nil {
		return nil, err
	}
	l := &Log{Records: make([]imalog.Record, len(entries))}
	for i, e := range entries {
		if l.Records[i] = e.Record; e.Intact() {
			continue
		}
		where := ""
		if e.Line > 0 {
			where = fmt.Sprintf(" on line %d", e.Line)
		}
		return nil, tamper("record %d%s, of %v, does not match its own template hash", i+1, where, nameOf(e.Record))
	}
	for bank := range bankNames {
		if first := entries[0]; slices.Equal(first.TemplateHash, first.AppendExtension(nil, bank, imalog.Padded)) {
			l.paddings = map[crypto.Hash]imalog.Padding{bank: imalog.Padded}
		}
	}
	return l, nil
}

func nameOf(r imalog.Record) sml.Text { return sml.Text(sml.RecordItem(r).Name) }

// ReadRunFolder reads a daemon's log, up to its latest checkpoint.
func ReadRunFolder(dir string) (*Log, error) {
	reader, err := sml.OpenReader(dir)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	var measurements []sml.Measurement
	for {
		m, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		measurements = append(measurements, slices.Clone(m))
	}
	if !covers(reader.Forest().Checkpoint, measurements) {
		return nil, tamper("the measurements in %v do not match their checkpoint", sml.Text(dir))
	}
	return fromMeasurements(measurements)
}

func covers(checkpoint sml.Checkpoint, measurements []sml.Measurement) bool {
	leaves := make([]sml.Hash, len(measurements))
	for i, m := range measurements {
		leaves[i] = m.Leaf()
	}
	var tree treebuilder.LogTree
	tree.AddAll(leaves)
	return tree.Size() == checkpoint.Size && tree.Root() == checkpoint.LogRoot
}

func fromMeasurements(measurements []sml.Measurement) (*Log, error) {
	l := &Log{Records: make([]imalog.Record, 0, len(measurements))}
	for i, m := range measurements {
		if err := l.add(m); err != nil {
			return nil, fmt.Errorf("measurement %d: %w", i, err)
		}
	}
	if l.stopped != nil {
		return nil, fmt.Errorf("the IMA log is not whole: after %d records comes the notice %v (%v); export the kernel's own file",
			len(l.Records), sml.Text(l.stopped.Code), l.stopped.Text)
	}
	if len(l.Records) == 0 {
		return nil, errors.New("there is no IMA record to export; `dendro log --json` lists exec measurements and notices")
	}
	return l, nil
}

func (l *Log) add(m sml.Measurement) error {
	switch m.Kind() {
	case sml.KindExec:
		l.Executions++
		return nil
	case sml.KindNotice:
		l.Notices++
		notice, err := m.Notice()
		if notice.Code == sml.NoticeFull || notice.Code == sml.NoticeUnreadable {
			l.stopped = &notice
		}
		return err
	}
	record, err := m.IMA()
	l.Records, l.stopped = append(l.Records, record), nil // A new daemon goes on where the last one stopped.
	return err
}
