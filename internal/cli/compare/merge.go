package compare

import (
	"slices"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
	"example.com/dendro/validator/reference"
)

// Merger gathers inputs into one reference.
type Merger struct {
	// Excludes gains those of each reference that is added.
	Excludes []string
	// Violations counts those that were met, and that the reference leaves out.
	Violations int

	items []sml.Item
}

// Add takes in an input, which may then be closed. It refuses a damaged one.
func (m *Merger) Add(in *load.Input) error {
	items, err := in.Items()
	if err != nil {
		return err
	}
	for _, item := range items {
		if item.Class == sml.ClassViolation {
			m.Violations++
		}
	}
	stored, err := pattern.Compile(in.Excludes())
	if err != nil {
		return err
	}
	// An empty pattern passes nothing here, but everything for an earlier validator.
	empty := stored.Empty()
	kept := slices.DeleteFunc(stored.Sources(), func(p string) bool { return slices.Contains(empty, p) })
	m.items, m.Excludes = append(m.items, items...), append(m.Excludes, kept...)
	return nil
}

// Reference returns the union of the inputs.
func (m *Merger) Reference() (*reference.Reference, error) {
	if _, err := pattern.Compile(m.Excludes); err != nil {
		return nil, err
	}
	return reference.Build(m.items, m.Excludes)
}
