package main

import (
	"io"

	"example.com/dendro/agent/client"
	"example.com/dendro/sml"
)

type quoteCmd struct {
	Nonce  nonce  `required:"" placeholder:"HEX" help:"A fresh random value from whoever will verify."`
	Output string `short:"o" default:"-" placeholder:"FILE" help:"Where the evidence goes (default: stdout)."`
	runDirFlag
}

func (*quoteCmd) Help() string {
	return `Evidence is one JSON file: the TPM's quote, and the log that it vouches for.

Examples:

	nonce=$(openssl rand -hex 16)
	dendro quote --nonce $nonce -o evidence.json
	ssh host dendro quote --nonce $nonce > evidence.json`
}

func (cmd *quoteCmd) Run(c *console) error {
	daemon := client.New(cmd.RunDir)
	defer daemon.Close()
	return c.writeOutput(cmd.Output, func(w io.Writer) error {
		return daemon.WriteQuote(c.ctx, w, sml.QuoteRequest{Nonce: sml.Hex(cmd.Nonce)})
	})
}
