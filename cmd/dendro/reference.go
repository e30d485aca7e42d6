package main

import (
	"fmt"
	"io"

	"example.com/dendro/internal/compare"
)

type referenceCmd struct {
	Inputs  []string `arg:"" name:"input" sep:"none" help:"IMA logs, evidence or references of good machines, or - for stdin."`
	Output  string   `short:"o" required:"" placeholder:"FILE" help:"Where to write the reference, or - for stdout."`
	Exclude []string `sep:"none" placeholder:"PATTERN" help:"Do not judge names that start with a match of this regular expression. May be repeated."`
}

func (*referenceCmd) Help() string {
	return `Merges what good machines measured into one reference, for dendro verify and dendro diff. It keeps
the excludes of the references among its inputs. It leaves out violations, notices and dendro's
anchor file.

An input that disagrees with itself is refused, but evidence is not authenticated here: check it
with dendro verify first. Whatever the inputs hold will count as good.

Examples:

	dendro reference evidence.json -o good.ref --exclude '/etc/machine-id$' --exclude /var/log/
	dendro reference good.ref after-upgrade.json -o good.ref`
}

func (cmd *referenceCmd) Run(c *console) error {
	merger := compare.Merger{Excludes: cmd.Exclude}
	for _, path := range cmd.Inputs {
		in, err := openMeasured(c, path)
		if err != nil {
			return err
		}
		err = merger.Add(in)
		_ = in.Close()
		if err != nil {
			return c.orTamper(fileError(path, err))
		}
	}
	ref, err := merger.Reference()
	if err != nil {
		return err
	}
	err = c.writeOutput(cmd.Output, func(w io.Writer) error {
		_, err := ref.WriteTo(w)
		return err
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(c.stderr, "Wrote a reference with the fingerprint %s\n  items: %d, excludes: %d, violations left out: %d\n",
		ref.Fingerprint(), ref.Len(), len(ref.Excludes()), merger.Violations)
	return nil
}

// openMeasured opens an IMA log, evidence or a reference, which the caller
// closes. A reference in a regular file is read in place.
func openMeasured(c *console, path string) (*compare.Input, error) {
	if r := referenceInPlace(path); r != nil {
		return compare.FromReference(r), nil
	}
	return parseInput(c, path, compare.Kinds, compare.Parse)
}
