package main

import (
	"io"

	"example.com/dendro/internal/cli/draw"
)

type treeCmd struct {
	runDirFlag
	jsonFlag
}

func (*treeCmd) Help() string {
	return `Draws the registers and their trees as the daemon's log describes them, without asking the TPM. Each
leaf is a checkpoint, which covers the log up to that moment. Only the current epoch is drawn: the
time since the registers were last reset. A long chain is shortened, except in JSON.

Examples:

	dendro tree
	dendro tree --json | jq -r '.registers[] | "\(.pcr) \(.value)"'`
}

func (cmd *treeCmd) Run(c *console) error {
	forest, err := draw.Load(cmd.RunDir)
	if err != nil {
		return err
	}
	if cmd.JSON {
		return c.printJSON(forest)
	}
	_, err = io.WriteString(c.stdout, forest.String())
	return err
}
