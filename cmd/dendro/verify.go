package main

import (
	"cmp"

	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/bulk"
	"example.com/dendro/validator"
)

type verifyCmd struct {
	Evidence string `arg:"" help:"The file from dendro quote, or - for stdin."`
	Key      string `required:"" placeholder:"PEM" help:"The machine's attestation key, from dendro enroll or dendro key."`
	Nonce    nonce  `required:"" placeholder:"HEX" help:"The nonce that was given to dendro quote."`
	verdictFlags
}

func (*verifyCmd) Help() string {
	return `Checks the quote's signature and nonce, and then that the log leads to the values that the TPM signed.
It needs no TPM and no daemon.

A file passes if a catalog, a reference, a policy, a certificate or an endorsement accepts it. If you
give none of these, dendro checks only that the log is intact, and merely counts IMA's violations.

Examples:

	dendro verify evidence.json --key key.pem --nonce $nonce
	dendro verify evidence.json --key key.pem --nonce $nonce --reference good.ref --html verdict.html
	dendro verify evidence.json --key key.pem --nonce $nonce --policy policy.json --boot-policy boot.toml
	ssh host dendro quote --nonce $nonce | dendro verify - --key host.pem --nonce $nonce`
}

func (cmd *verifyCmd) Run(c *console) error {
	saveMemory()
	rules, done, err := cmd.rules(c)
	defer done()
	if err != nil {
		return err
	}
	options, err := cmd.options(c, cmd.Key, rules)
	if err != nil {
		return err
	}
	evidence, err := openInput(c, cmd.Evidence, bulk.Open)
	if err != nil {
		return err
	}
	defer evidence.Close()
	options.Nonce = cmd.Nonce
	verdict, err := validator.AuditStream(evidence, options)
	if err != nil {
		return cmp.Or(fileError(cmd.Evidence, evidence.Check()), err) // An error in the file has its name.
	}
	unsaved := cmd.keep(c, verdict)
	return c.besides(printVerdict(c, cmd.JSON, verdict, verdict.OK, report.Verdict), unsaved)
}
