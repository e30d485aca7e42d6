package compare

import (
	"bytes"
	"io"
	"slices"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/validator/reference"
)

// Merger gathers inputs into one reference.
type Merger struct {
	// Excludes gains those of each reference that is added.
	Excludes []string
	// Violations counts those that were met, and that the reference leaves out.
	Violations int

	items reference.Builder
}

// Add takes in an input, which may then be closed. It refuses a damaged one.
func (m *Merger) Add(in *load.Input) error {
	if err := in.EachItem(m.items.Add); err != nil {
		return err
	}
	stored, err := pattern.Compile(in.Excludes())
	if err != nil {
		return err
	}
	// An empty pattern passes nothing here, but everything for an earlier validator.
	empty := stored.Empty()
	kept := slices.DeleteFunc(stored.Sources(), func(p string) bool { return slices.Contains(empty, p) })
	m.Excludes, m.Violations = append(m.Excludes, kept...), m.Violations+in.Violations()
	return nil
}

// Write writes the union of the inputs as a reference, and returns that closed.
func (m *Merger) Write(w io.Writer) (*reference.Reference, error) {
	if _, err := pattern.Compile(m.Excludes); err != nil {
		return nil, err
	}
	return m.items.Write(w, m.Excludes)
}

// Reference returns the union of the inputs in memory.
func (m *Merger) Reference() (*reference.Reference, error) {
	var file bytes.Buffer
	if _, err := m.Write(&file); err != nil {
		return nil, err
	}
	return reference.Parse(file.Bytes())
}
