package main

import (
	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/report"
)

type statusCmd struct {
	runDirFlag
	jsonFlag
}

func (*statusCmd) Help() string {
	return `This is the daemon's own word. For proof, use quote and verify.

Examples:

	dendro status
	dendro status --json | jq .measurements`
}

func (cmd *statusCmd) Run(c *console) error {
	daemon := client.New(cmd.RunDir)
	defer daemon.Close()
	status, err := daemon.Status(c.ctx)
	if err != nil {
		return err
	}
	if cmd.JSON {
		return c.printJSON(status)
	}
	report.Status(c.stdout, status, c.style())
	return nil
}
