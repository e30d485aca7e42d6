package reference

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"slices"

	"example.com/dendro/internal/format/packed"
	"example.com/dendro/sml"
)

// Build returns the reference of a set of items. The same set and excludes
// give the same bytes, in any order and with any repeats.
//
// It leaves out what no other boot should repeat: notices, violations and
// dendro's anchor file. Excluded items stay, so that subtrees which hold them
// still match those of a machine.
func Build(items []sml.Item, excludes []string) (*Reference, error) {
	var b Builder
	for _, it := range items {
		if err := b.Add(it); err != nil {
			return nil, err
		}
	}
	var file bytes.Buffer
	if _, err := b.Write(&file, excludes); err != nil {
		return nil, err
	}
	return Parse(file.Bytes())
}

// Builder is [Build] for items that are too many to hold as they are. The zero value has none.
//
// Deprecated: Only dendro itself needs this.
type Builder struct {
	items   packed.Set
	given   int
	encoded []byte
}

// Add takes in a copy of an item.
func (b *Builder) Add(it sml.Item) error {
	b.given++
	if it.Class == sml.ClassNotice || it.Class == sml.ClassViolation || bytes.HasSuffix(it.Name, []byte("/"+sml.AnchorFile)) {
		return nil
	} else if max(len(it.Algorithm), len(it.Digest)) > math.MaxUint8 || itemSize(it) > math.MaxInt32 {
		return fmt.Errorf("item %d, %.200v, is too long to store", b.given-1, sml.Text(it.Name))
	}
	b.encoded = appendItem(b.encoded[:0], it)
	b.items.Add(b.encoded)
	return nil
}

// Write writes the reference as a file, and empties the builder. What it returns is
// closed, and so tells only its length, its excludes and its fingerprint.
func (b *Builder) Write(w io.Writer, excludes []string) (*Reference, error) {
	p, err := plan(b.items.Take())
	if err != nil {
		return nil, err
	}
	p.excludes = slices.Compact(slices.Sorted(slices.Values(excludes)))
	return &Reference{header: p.header}, p.write(w)
}
