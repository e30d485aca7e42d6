package main

import (
	"fmt"
	"io"

	"example.com/dendro/internal/cli/compare"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/validator/reference"
)

type referenceCmd struct {
	Inputs       []string `arg:"" name:"input" sep:"none" help:"IMA logs, evidence or references of good machines, or - for stdin."`
	Output       string   `short:"o" required:"" placeholder:"FILE" help:"Write the reference to this file, or to stdout for -."`
	excludeFlags `group:"exclude"`
}

func (*referenceCmd) Help() string {
	return `Merges what good machines measured into one reference, for dendro attest, verify and diff. Whatever
the inputs hold will count as good. If an input is itself a reference, its excludes are kept.
Violations, notices and dendro's anchor file are left out.

An input that disagrees with its own hashes is refused. The signature of evidence is not checked
here, so run dendro verify on it first.

A file that matches a pattern of --data passes unless the agent saw it run. One that matches
--exclude or --exclude-from always passes.

Examples:

	dendro reference evidence.json -o good.ref --data '/etc/machine-id\Z' --data /var/log/
	dendro reference good.ref after-upgrade.json -o good.ref`
}

func (cmd *referenceCmd) Run(c *console) error {
	saveMemory()
	excludes, err := cmd.patterns(c)
	if err != nil {
		return err
	}
	merger := compare.Merger{Excludes: excludes}
	for _, path := range cmd.Inputs {
		in, err := c.loadWith(path, load.All, load.Set)
		if err != nil {
			return err
		}
		err = merger.Add(in)
		_ = in.Close()
		if err != nil {
			return c.orTamper(fileError(path, err))
		}
	}
	var ref *reference.Reference
	err = c.writeOutput(cmd.Output, func(w io.Writer) (err error) {
		ref, err = merger.Write(w)
		return err
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(c.stderr, "Wrote a reference with the fingerprint %s\n  items: %d, excludes: %d, violations left out: %d\n",
		ref.Fingerprint(), ref.Len(), len(ref.Excludes()), merger.Violations)
	c.explainPatterns(ref.Excludes())
	return nil
}
