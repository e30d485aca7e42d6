package main

import (
	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/report"
)

type statusCmd struct {
	targetFlags `group:"reach"`
	jsonFlag
}

func (*statusCmd) Help() string {
	return `This is the daemon's own word, and nothing signs it. For proof, use dendro attest.

Examples:

	dendro status
	dendro status --via 'ssh host dendro relay'
	dendro status --json | jq .measurements`
}

func (cmd *statusCmd) Run(c *console) error {
	status, err := ask(c, cmd.targetFlags, (*client.Client).Status)
	if err != nil {
		return err
	}
	return printVerdict(c, cmd.JSON, status, true, report.Status)
}
