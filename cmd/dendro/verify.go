package main

import (
	"example.com/dendro/internal/report"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

type verifyCmd struct {
	Evidence string `arg:"" help:"The file from dendro quote, or - for stdin."`
	Key      string `required:"" placeholder:"PEM" help:"The machine's attestation key, from dendro key."`
	Nonce    nonce  `required:"" placeholder:"HEX" help:"The nonce that was given to dendro quote."`
	State    string `placeholder:"FILE" help:"Remember the machine in this file, and refuse a history that does not continue it."`
	trustFlags
	jsonFlag
}

func (*verifyCmd) Help() string {
	return `Checks the quote's signature and nonce, then recomputes the registers, the checkpoints, the log
tree, the inventory, IMA's PCRs and the boot aggregate. It needs no TPM and no daemon. With no
policy it judges integrity alone, and only counts violations.

Examples:

	dendro verify evidence.json --key key.pem --nonce $nonce
	ssh host dendro quote --nonce $nonce | dendro verify - --key host.pem --nonce $nonce`
}

func (cmd *verifyCmd) Run(c *console) error {
	key, err := parseInput(c, cmd.Key, validator.ParseKey)
	if err != nil {
		return err
	}
	evidence, err := parseInput(c, cmd.Evidence, sml.ParseEvidence)
	if err != nil {
		return err
	}
	options := cmd.options()
	options.Key, options.Nonce = key, cmd.Nonce
	if options.State, err = loadState(cmd.State); err != nil {
		return err
	}
	verdict, err := validator.Audit(evidence, options)
	if err == nil {
		err = saveState(c, cmd.State, verdict)
	}
	if err != nil {
		return err
	}
	return printVerdict(c, cmd.JSON, verdict, verdict.OK, report.Verdict)
}
