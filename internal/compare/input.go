// Package compare reads IMA logs, evidence and references alike, merges them
// into references, and says how two of them differ. It authenticates nothing:
// that takes a key and a nonce, and is the validator's job.
package compare

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/internal/input"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/reference"
)

// Input is an IMA log, evidence or a reference.
type Input struct {
	reference *reference.Reference

	// log has the measurements of the other two, with the tail of evidence.
	log   []sml.Measurement
	items []sml.Item
	// broken are the places of the records that cannot be what was measured.
	broken []uint64

	// For evidence, log[:covered] should be what its last checkpoint covers.
	checkpoint *sml.Checkpoint
	covered    int
	tree       []byte

	damage error
}

// FromReference returns a reference as an input. Closing the input closes it.
func FromReference(r *reference.Reference) *Input { return &Input{reference: r} }

// Kinds are the kinds of file that [Parse] takes.
const Kinds = input.IMALog | input.Evidence | input.Reference

// Parse tells the three kinds of input apart by content. One that can be read
// but disagrees with itself is not an error here: see [Input.Damage].
func Parse(data []byte) (*Input, error) { return input.Parse(data, Kinds, parse) }

func parse(data []byte) (*Input, error) {
	if bytes.HasPrefix(data, []byte("dendro-")) {
		r, err := reference.Parse(data)
		if err != nil {
			return nil, err
		}
		return FromReference(r), nil
	}
	if object, ok := input.JSON(data); ok {
		return parseEvidence(object)
	}
	return parseLog(data)
}

// Damage says why the input disagrees with itself, as an [input.ErrTamper], or
// returns nil. A reference shows its damage only as it is read.
func (in *Input) Damage() error { return in.damage }

// Close releases a reference's file.
func (in *Input) Close() error {
	if in.reference == nil {
		return nil
	}
	return in.reference.Close()
}

func parseLog(data []byte) (*Input, error) {
	entries, err := imalog.Parse(data)
	if err != nil {
		return nil, fmt.Errorf("not evidence or a reference, and as an IMA log: %w", err)
	}
	in := &Input{log: make([]sml.Measurement, len(entries)), items: make([]sml.Item, len(entries))}
	text := make(sml.Measurement, 0, len(data)) // A measurement is rarely longer than its record.
	for i, e := range entries {
		start := len(text)
		text = sml.AppendIMA(text, e.Record)
		in.log[i], in.items[i] = slices.Clip(text[start:]), sml.RecordItem(e.Record)
		if e.Intact() {
			continue
		}
		where := ""
		if e.Line > 0 {
			where = fmt.Sprintf(" on line %d", e.Line)
		}
		in.breakAt(i, fmt.Errorf("record %d%s, of %v, does not match its own template hash", i+1, where, sml.Text(in.items[i].Name)))
	}
	return in, nil
}

func (in *Input) breakAt(i int, cause error) {
	in.broken = append(in.broken, uint64(i))
	if in.damage == nil {
		in.damage = fmt.Errorf("%w: %w", input.ErrTamper, cause)
	}
}

func parseEvidence(data []byte) (*Input, error) {
	e, err := sml.ParseEvidence(data)
	if err != nil {
		return nil, err
	}
	if e.From != nil && e.From.Measurements > 0 {
		return nil, fmt.Errorf("the evidence leaves out its first %d measurements; get all of them with `dendro quote`", e.From.Measurements)
	}
	in := &Input{log: slices.Concat(e.Measurements, e.Tail), covered: len(e.Measurements), tree: e.Tree}
	for _, step := range e.Steps {
		if step.Checkpoint != nil {
			in.checkpoint = step.Checkpoint
		}
	}
	if in.checkpoint == nil {
		return nil, errors.New("the evidence has no checkpoint")
	}
	in.items = make([]sml.Item, len(in.log))
	for i, m := range in.log {
		if in.items[i], err = m.Item(); err != nil {
			in.breakAt(i, fmt.Errorf("measurement %d: %w", i, err))
		}
	}
	leaves := make([]sml.Hash, in.covered)
	for i := range leaves {
		leaves[i] = in.log[i].Leaf()
	}
	var tree treebuilder.LogTree
	tree.AddAll(leaves)
	if in.damage == nil && (tree.Size() != in.checkpoint.Size || tree.Root() != in.checkpoint.LogRoot) {
		in.damage = fmt.Errorf("%w: the measurements do not match the evidence's own last checkpoint; `dendro verify` says where", input.ErrTamper)
	}
	return in, nil
}

func (in *Input) excludes() []string {
	if in.reference == nil {
		return nil
	}
	return in.reference.Excludes()
}

// Items returns all that the input holds, or an error if any of it is damaged.
func (in *Input) Items() ([]sml.Item, error) {
	r := in.reference
	if r == nil {
		return in.items, in.damage
	}
	items := make([]sml.Item, 0, r.Len())
	top, _ := r.Top()
	err := treebuilder.Walk(r, top, func(leaf int, _ treebuilder.Key) error {
		item, err := r.Item(leaf)
		items = append(items, item)
		return err
	})
	return items, err
}
