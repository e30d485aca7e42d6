// Package document reads the JSON files that carry a format name and a version.
package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"example.com/dendro/internal/frames"
)

// Format names a kind of file and the version that this program writes.
type Format frames.Format

// Label is the pair of keys that every document has. Embed it.
type Label struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
}

// Label returns the label of a new document.
func (f Format) Label() Label { return Label{f.Name, f.Version} }

func (l Label) label() Label { return l }

// Document is a pointer to a struct that embeds Label.
type Document interface{ label() Label }

// Parse decodes data into doc, and refuses another format or version by name.
func Parse(data []byte, want Format, doc Document) error {
	if len(bytes.TrimSpace(data)) == 0 {
		return fmt.Errorf("the file is empty; want %s", want.Name)
	}
	err := json.Unmarshal(data, doc)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("not %s: line %d: %w", want.Name, line(data, syntax.Offset), err)
	}
	got := doc.label()
	if err != nil {
		// Another version may give a key another type, so the label comes first.
		_ = json.Unmarshal(data, &got)
	}
	switch {
	case got.Format == "":
		return fmt.Errorf("not %s: the file has no \"format\" key", want.Name)
	case got.Format != want.Name:
		return fmt.Errorf("not %s but %.40q", want.Name, got.Format)
	case got.Version != want.Version:
		return frames.Format(want).Refuse(got.Version)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: the key %q cannot hold a %.40s", line(data, mismatch.Offset), mismatch.Field, mismatch.Value)
	}
	return err
}

func line(data []byte, offset int64) int {
	return 1 + bytes.Count(data[:min(max(offset, 0), int64(len(data)))], []byte{'\n'})
}
