package main

import (
	"bytes"
	"fmt"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator/reference"
)

// load opens an input of the wanted kinds, which the caller closes if it may be
// a reference. A sound, plain reference in a regular file is read in place.
func (c *console) load(path string, want input.Kind) (*load.Input, error) {
	if want&input.Reference != 0 && path != "-" && bytes.HasPrefix(input.Peek(path), []byte("dendro-reference ")) {
		if r, err := reference.Open(path); err == nil { // Reading the file gives any error again.
			return &load.Input{Reference: r}, nil
		}
	}
	in, err := parseInput(c, path, want, func(data []byte) (*load.Input, error) { return load.Parse(data, want) })
	if err == nil && in.Unvouched > 0 {
		c.warn("%v", fileError(path, fmt.Errorf("left out the records after the last checkpoint that no PCR vouches for (%d)", in.Unvouched)))
	}
	return in, err
}
