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
	return `Draws the current epoch from the published log; it does not ask the TPM. The leaves are checkpoints. A long chain is shortened, except in JSON.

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
