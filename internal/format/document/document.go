// Package document reads the JSON files that carry a format name and a version.
package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/input"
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
// It passes over prompts that were copied with the text.
func Parse(data []byte, want Format, doc Document) error {
	if len(bytes.TrimSpace(data)) == 0 {
		return fmt.Errorf("the file is empty; want %s", want.Name)
	}
	data, _ = input.JSON(data)
	if err := checkShape(data); err != nil {
		return fmt.Errorf("not %s: %w", want.Name, err)
	}
	err := json.Unmarshal(data, doc)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		if strings.HasPrefix(syntax.Error(), "unexpected end") {
			return fmt.Errorf("not %s: line %d: the JSON is cut short", want.Name, input.LineAt(data, syntax.Offset-1))
		}
		return fmt.Errorf("not %s: line %d: %w", want.Name, input.LineAt(data, syntax.Offset-1), err)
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
	case got.Version != want.Version && (got.Version != 0 || err == nil):
		return frames.Format(want).Refuse(got.Version)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		key := mismatch.Field[strings.LastIndexByte(mismatch.Field, '.')+1:] // The rest has names from Go.
		return fmt.Errorf("line %d: the key %q cannot hold a %.40s", input.LineAt(data, mismatch.Offset), key, mismatch.Value)
	} else if err != nil {
		return place(data, doc, err)
	}
	return nil
}

// place finds the string that could not be decoded, which encoding/json does not
// tell. The second library runs only here, and decides nothing.
func place(data []byte, doc Document, err error) error {
	if at, ok := errors.AsType[*jsonv2.SemanticError](jsonv2.Unmarshal(data, doc, jsontext.AllowDuplicateNames(true))); ok {
		return fmt.Errorf("line %d, at %.80q: %w", input.LineAt(data, at.ByteOffset), at.JSONPointer, err)
	}
	return err
}
