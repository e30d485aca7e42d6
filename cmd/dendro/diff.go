package main

import (
	"cmp"
	"errors"

	"example.com/dendro/internal/cli/compare"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/report"
)

type diffCmd struct {
	Old string `arg:"" help:"An IMA log, evidence or a reference, or - for stdin."`
	New string `arg:"" help:"What to compare with it, likewise."`
	excludeFlags
	Ordered bool `help:"Compare two logs position by position, for devices that boot in a fixed order."`
	jsonFlag
}

func (*diffCmd) Help() string {
	return `Lists the files that are new, changed or missing, whatever the order in which they were measured,
and exits with 1 if there are any. A reference's excludes apply. Notices and dendro's anchor file
are ignored, and a violation is shown if only NEW has it. Evidence is not authenticated here: that
is the job of dendro verify.

With --ordered it descends the two log trees instead, and lists the positions that differ and the
subtrees of NEW that were altered.

Examples:

	dendro diff good.ref evidence.json
	dendro diff yesterday.log today.log --data /var/log/ --json | jq -r '.added[].name'
	dendro diff --ordered golden.json device.json`
}

func (cmd *diffCmd) Run(c *console) error {
	excludes, err := cmd.patterns(c)
	if err != nil {
		return err
	}
	before, err := c.load(cmd.Old, load.All)
	if err != nil {
		return err
	}
	defer before.Close()
	after, err := c.load(cmd.New, load.All)
	if err != nil {
		return err
	}
	defer after.Close()

	if cmd.Ordered {
		d, err := compare.Ordered(before, after, excludes)
		if after.Damage != nil && errors.Is(err, after.Damage) {
			return c.orTamper(fileError(cmd.New, after.Damage))
		} else if err != nil {
			return err
		}
		return printVerdict(c, cmd.JSON, d, d.Same, report.OrderedDiff)
	}
	if err := cmp.Or(fileError(cmd.Old, before.Damage), fileError(cmd.New, after.Damage)); err != nil {
		return c.orTamper(err)
	}
	d, err := compare.Diff(before, after, excludes)
	if err != nil {
		return err
	}
	return printVerdict(c, cmd.JSON, d, d.Same, report.Diff)
}
