package main

import (
	"cmp"
	"errors"

	"example.com/dendro/internal/cli/compare"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/report"
)

type diffCmd struct {
	Old          string `arg:"" help:"An IMA log, evidence or a reference, or - for stdin."`
	New          string `arg:"" help:"The IMA log, evidence or reference to compare with it."`
	excludeFlags `group:"exclude"`
	Ordered      bool `help:"Compare two logs position by position, for devices that boot in a fixed order."`
	jsonFlag
}

func (*diffCmd) Help() string {
	return `Lists the files that are new, changed or missing, whatever the order in which they were measured,
and exits with 1 if there are any. The excludes of a reference apply. Notices and dendro's anchor
file are ignored, and a violation is shown if only NEW has it. The signature of evidence is not
checked here; dendro verify does that.

With --ordered, it lists the positions at which the two logs differ, and the parts of NEW that were
altered after they were measured.

Examples:

	dendro diff good.ref evidence.json
	dendro diff yesterday.log today.log --data /var/log/ --json | jq -r '.added[].name'
	dendro diff --ordered golden.json device.json`
}

func (cmd *diffCmd) Run(c *console) error {
	saveMemory()
	excludes, err := cmd.patterns(c)
	if err != nil {
		return err
	}
	read := load.Set
	if cmd.Ordered {
		read = load.List
	}
	before, err := c.loadWith(cmd.Old, load.All, read)
	if err != nil {
		return err
	}
	defer before.Close()
	after, err := c.loadWith(cmd.New, load.All, read)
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
