package main

import (
	"bytes"
	"context"
	"io"

	"example.com/dendro/agent/client"
	"example.com/dendro/sml"
)

type quoteCmd struct {
	Nonce       nonce  `required:"" placeholder:"HEX" help:"A fresh random value, chosen by whoever will verify the evidence."`
	Output      string `short:"o" default:"-" placeholder:"FILE" help:"Write the evidence to this file (default: stdout)."`
	targetFlags `group:"reach"`
}

func (*quoteCmd) Help() string {
	return `Evidence is one JSON file. It holds a quote, which is the TPM's signature over its registers and your
nonce, and the log that the quote vouches for.

Examples:

	nonce=$(openssl rand -hex 16)
	dendro quote --nonce $nonce -o evidence.json
	dendro quote --via 'ssh host dendro relay' --nonce $nonce -o evidence.json`
}

func (cmd *quoteCmd) Run(c *console) error {
	request := sml.QuoteRequest{Nonce: sml.Hex(cmd.Nonce)}
	return c.writeOutput(cmd.Output, func(w io.Writer) error {
		if cmd.Via != "" && isTerminal(c, cmd.Output) {
			w = printable{w}
		}
		_, err := ask(c, cmd.targetFlags, func(daemon *client.Client, ctx context.Context) (struct{}, error) {
			return struct{}{}, daemon.WriteQuote(ctx, w, request)
		})
		return err
	})
}

// printable keeps another machine's reply from steering a terminal.
type printable struct{ io.Writer }

func (p printable) Write(text []byte) (int, error) {
	_, err := p.Writer.Write(bytes.Map(func(c rune) rune {
		if c == '\n' {
			return c
		}
		return visible(c)
	}, text))
	return len(text), err
}
