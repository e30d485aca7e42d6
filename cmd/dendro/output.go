package main

import (
	"io"

	"example.com/dendro/internal/cli/command"
)

// writeOutput lets write fill a file that the user named. "-" is stdout. If
// write fails, a file stays as it was.
func (c *console) writeOutput(path string, write func(io.Writer) error) error {
	return command.Write(c.stdout, path, write)
}

// writeBytes is writeOutput for content that is at hand.
func (c *console) writeBytes(path string, content []byte) error {
	return c.writeOutput(path, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}
