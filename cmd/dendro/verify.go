package main

import (
	"fmt"

	"example.com/dendro/internal/report"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

type verifyCmd struct {
	Evidence  string `arg:"" help:"The file from dendro quote, or - for stdin."`
	Key       string `required:"" placeholder:"PEM" help:"The machine's attestation key, from dendro key."`
	Nonce     nonce  `required:"" placeholder:"HEX" help:"The nonce that was given to dendro quote."`
	IgnorePCR []int  `name:"ignore-pcr" placeholder:"N" help:"Do not compare this PCR with the IMA log, because others extend it too. One of 0-9 skips the boot aggregate."`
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

func (cmd *verifyCmd) Validate() error {
	for _, pcr := range cmd.IgnorePCR {
		if pcr < 0 || pcr >= sml.NumPCRs {
			return fmt.Errorf("--ignore-pcr: there is no PCR %d: want 0 to %d", pcr, sml.NumPCRs-1)
		}
	}
	return nil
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
	verdict, err := validator.Audit(evidence, validator.Options{Key: key, Nonce: cmd.Nonce, IgnorePCRs: cmd.IgnorePCR})
	if err != nil {
		return err
	}
	return printVerdict(c, cmd.JSON, verdict, verdict.OK, report.Verdict)
}
