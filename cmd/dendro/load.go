package main

import (
	"fmt"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
)

// load opens an IMA log, evidence or, if that is wanted, a reference, which the
// caller closes. A reference in a regular file is read in place.
func (c *console) load(path string, want input.Kind) (*load.Input, error) {
	if want&input.Reference != 0 {
		if r := referenceInPlace(path); r != nil {
			return &load.Input{Reference: r}, nil
		}
	}
	in, err := parseInput(c, path, want, func(data []byte) (*load.Input, error) { return load.Parse(data, want) })
	if err == nil {
		c.warnUnvouched(path, in)
	}
	return in, err
}

func (c *console) warnUnvouched(path string, in *load.Input) {
	if in.Unvouched > 0 {
		c.warn("%v", fileError(path, fmt.Errorf("left out the records after the last checkpoint that no PCR vouches for (%d)", in.Unvouched)))
	}
}
