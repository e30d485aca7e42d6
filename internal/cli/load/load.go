// Package load reads IMA logs, evidence, references, policies and run folders for
// the commands that take them without a key. It holds each against its own hashes,
// and leaves that to the validator for evidence. It authenticates nothing: that
// takes a key and a nonce.
package load

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/packed"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/policy"
	"example.com/dendro/validator/reference"
)

// The sets of kinds that [Parse] takes.
const (
	Logs = input.IMALog | input.Evidence
	All  = Logs | input.Reference
	// LogsOrPolicy is what a policy can be made from.
	LogsOrPolicy = Logs | input.Policy
)

// Input is an IMA log, evidence, a reference, a policy or the log in a run folder.
type Input struct {
	// Reference is set for a reference, which has none of the other fields. It
	// shows its damage only as it is read.
	Reference *reference.Reference

	// Policy is set for a policy or an allow list, which has none of the other fields.
	Policy *policy.Policy

	// Damage says why the input disagrees with itself, as an [input.ErrTamper].
	// If it is set, the other fields serve only to show where.
	Damage error
	// Broken has the places in Log that cannot be what was measured.
	Broken []uint64

	// Log has the measurements. For evidence, it ends with the records of the
	// tail that a PCR vouches for, and Unvouched counts the others.
	Log       []sml.Measurement
	Unvouched int

	// Evidence is set for evidence, and Forest is where its steps lead.
	Evidence *sml.Evidence
	Forest   sml.Forest
	// FirstHash is the template hash of an IMA log's first record, as the file has it.
	FirstHash []byte

	// An input from [List] or [Set] may have packed in the place of Log. violations then counts those with their repeats.
	packed     *packed.List
	violations int
}

// Parse tells the wanted kinds apart by content. An input that can be read but
// disagrees with itself is not an error here: see [Input.Damage].
func Parse(data []byte, want input.Kind) (*Input, error) {
	return input.Parse(data, want, func(data []byte) (*Input, error) {
		if want&input.Policy != 0 {
			return parseLogOrPolicy(data)
		}
		if want == input.Reference || want&input.Reference != 0 && bytes.HasPrefix(data, []byte("dendro-")) {
			r, err := reference.Parse(data)
			return &Input{Reference: r}, err
		}
		if _, isJSON := input.JSON(data); !isJSON && want&input.IMALog != 0 {
			return parseLog(data)
		}
		evidence, err := sml.ParseEvidence(data)
		if err != nil {
			return nil, err
		}
		return FromEvidence(evidence)
	})
}

func parseLogOrPolicy(data []byte) (*Input, error) {
	log, logErr := Parse(data, Logs)
	if logErr == nil || input.Mismatch(data, input.Policy) != nil {
		return log, logErr
	}
	p, err := policy.Parse(data, nil)
	if err != nil && input.Mismatch(data, Logs) == nil { // It does not start as a policy either.
		err = logErr
	}
	return &Input{Policy: p}, err
}

func parseLog(data []byte) (*Input, error) {
	entries, err := imalog.Parse(data)
	if err != nil {
		return nil, err
	}
	in := &Input{Log: make([]sml.Measurement, len(entries))}
	text := make(sml.Measurement, 0, len(data)) // A measurement is rarely longer than its record.
	for i, e := range entries {
		start := len(text)
		text = sml.AppendIMA(text, e.Record)
		in.Log[i] = slices.Clip(text[start:])
		if i == 0 {
			in.FirstHash = e.TemplateHash
		}
		if e.Intact() {
			continue
		}
		if in.Broken = append(in.Broken, uint64(i)); in.Damage != nil {
			continue
		}
		where := ""
		if e.Line > 0 {
			where = fmt.Sprintf(" on line %d", e.Line)
		}
		in.Damage = tamper("record %d%s, of %v, does not match its own template hash", i+1, where, sml.Text(sml.RecordSubject(e.Record).Name))
	}
	return in, nil
}

// Named puts the name of a file or an input, escaped, before an error that is not nil.
func Named(name string, err error) error {
	if err == nil {
		return nil
	}
	if withPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = withPath.Err
	}
	return fmt.Errorf("%s: %w", sml.Text(name), err)
}

func tamper(format string, args ...any) error {
	return fmt.Errorf("%w: %s", input.ErrTamper, fmt.Sprintf(format, args...))
}

// Close releases a reference's file.
func (in *Input) Close() error {
	if in.Reference == nil {
		return nil
	}
	return in.Reference.Close()
}

// Excludes returns a reference's patterns. Other inputs have none.
func (in *Input) Excludes() []string {
	if in.Reference == nil {
		return nil
	}
	return in.Reference.Excludes()
}

// Len returns the number of places in the log.
func (in *Input) Len() int {
	if in.packed != nil {
		return in.packed.Len()
	}
	return len(in.Log)
}

// At returns the measurement at a place.
func (in *Input) At(place int) sml.Measurement {
	if in.packed != nil {
		return in.packed.At(place)
	}
	return in.Log[place]
}

// All yields the measurements with their places.
func (in *Input) All(yield func(int, sml.Measurement) bool) {
	for place := 0; place < in.Len() && yield(place, in.At(place)); place++ {
	}
}

// Violations counts those in the log, with their repeats.
func (in *Input) Violations() int {
	n := in.violations
	for _, m := range in.Log {
		if record, err := m.IMA(); err == nil && record.Violation {
			n++
		}
	}
	return n
}

// Item returns the [Subject] of the measurement at a place.
func (in *Input) Item(place int) sml.Item { return Subject(in.At(place)) }

// Subject returns what a measurement is judged as, or an empty item if it is broken.
func Subject(m sml.Measurement) sml.Item {
	item, _ := m.Item() // Damage has the error.
	if item.Class == sml.ClassOpaque {
		// The inventory cannot decode every template that names a file.
		record, _ := m.IMA()
		return sml.RecordSubject(record)
	}
	return item
}

// EachItem passes all that the input holds to visit, or returns an error if any of it is damaged.
func (in *Input) EachItem(visit func(sml.Item) error) error {
	if r := in.Reference; r != nil {
		top, _ := r.Top()
		return treebuilder.Walk(r, top, func(leaf int, _ treebuilder.Key) error {
			item, err := r.Item(leaf)
			if err != nil {
				return err
			}
			return visit(item)
		})
	} else if in.Damage != nil {
		return in.Damage
	}
	for _, m := range in.All {
		if err := visit(Subject(m)); err != nil {
			return err
		}
	}
	return nil
}
