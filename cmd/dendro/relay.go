package main

import "example.com/dendro/agent/client"

type relayCmd struct{ runDirFlag }

func (*relayCmd) Help() string {
	return `Joins stdin and stdout to the daemon's socket. Whoever may run it can do what the socket allows, and
no more.

Example:

	dendro enroll --via 'ssh host dendro relay' --ca maker.pem -o host.pem`
}

func (cmd *relayCmd) Run(c *console) error {
	return client.Relay(c.ctx, cmd.RunDir, c.stdin, c.stdout)
}
