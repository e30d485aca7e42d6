package main

import "example.com/dendro/agent/client"

type relayCmd struct{ runDirFlag }

func (*relayCmd) Help() string {
	return `This is the far end of --via. It gives whoever may run it what the socket gives, and no more.

Example:

	dendro enroll --via 'ssh host dendro relay' --ca maker.pem -o host.pem`
}

func (cmd *relayCmd) Run(c *console) error {
	return client.Relay(c.ctx, cmd.RunDir, c.stdin, c.stdout)
}
