package main

import (
	"bytes"
	"fmt"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator/reference"
)

// load opens an input of the wanted kinds, which the caller closes if it may be a reference.
func (c *console) load(path string, want input.Kind) (*load.Input, error) {
	return c.loadWith(path, want, load.Whole)
}

// loadWith reads a sound, plain reference in a regular file in place, and leaves all else to read.
func (c *console) loadWith(path string, want input.Kind, read func(*input.File, input.Kind) (*load.Input, error)) (*load.Input, error) {
	if want&input.Reference != 0 && path != "-" && bytes.HasPrefix(input.Peek(path), []byte("dendro-reference ")) {
		if r, err := reference.Open(path); err == nil { // Reading the file gives any error again.
			return &load.Input{Reference: r}, nil
		}
	}
	in, err := readInput(c, path, func(file *input.File) (*load.Input, error) { return read(file, want) })
	if err == nil {
		c.warnOfUnvouched(path, in)
	}
	return in, err
}

func (c *console) warnOfUnvouched(path string, in *load.Input) {
	if in.Unvouched > 0 {
		c.warn("%v", fileError(path, fmt.Errorf("left out the records after the last checkpoint that no PCR vouches for (%d)", in.Unvouched)))
	}
}
