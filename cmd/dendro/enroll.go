package main

import (
	"errors"
	"fmt"
	"io"

	"example.com/dendro/internal/input"
	"example.com/dendro/internal/report"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

type enrollCmd struct {
	CA     []string `name:"ca" required:"" sep:"none" placeholder:"FILE" help:"Certificates of a TPM maker to trust, PEM or DER. Can be repeated."`
	Output string   `short:"o" required:"" placeholder:"FILE" help:"Where the attestation key goes, if it passes."`
	targetFlags
	jsonFlag
}

func (*enrollCmd) Help() string {
	return `Checks the TPM's endorsement certificate against the CAs, then has the TPM prove that it holds
the attestation key. This shows that the key is in a TPM of that maker, and not which machine has
that TPM. Run it on the validator.

Examples:

	dendro enroll --via 'ssh host dendro relay' --ca maker.pem -o host.pem
	dendro enroll --ca root.der --ca issuer.der -o key.pem --json`
}

func (cmd *enrollCmd) Run(c *console) error {
	if cmd.Output == "-" && cmd.JSON {
		return errors.New("the key and the JSON cannot both go to stdout; give -o a file")
	}
	var options validator.EnrollOptions
	for _, path := range cmd.CA {
		cas, err := parseInput(c, path, input.Certificate, validator.ParseCAs)
		if err != nil {
			return err
		}
		options.CAs = append(options.CAs, cas...)
	}
	ctx, cancel := cmd.limit(c.ctx)
	defer cancel()
	daemon := cmd.connect()
	defer daemon.Close()
	identity, err := daemon.Identity(ctx)
	if err != nil {
		return err
	}
	options.Activate = func(credential sml.Credential) (sml.Activation, error) { return daemon.Activate(ctx, credential) }
	enrolment, err := validator.Enroll(identity, options)
	if err == nil && enrolment.OK {
		err = c.writeOutput(cmd.Output, func(w io.Writer) error {
			_, err := io.WriteString(w, enrolment.PEM)
			return err
		})
	}
	if err != nil {
		return err
	}
	return printVerdict(c, cmd.JSON, enrolment, enrolment.OK, func(w io.Writer, e validator.Enrolment, _ report.Style) {
		if cmd.Output == "-" {
			w = c.stderr
		}
		if !e.OK {
			fmt.Fprintf(w, "FAIL  no key was written\n  %-15s %s\n", e.Check, e.Reason)
			return
		}
		fmt.Fprintf(w, "PASS  the attestation key is in a certified TPM\n  %-15s %s\n  %-15s %s\n", "issuer", e.Issuer, "serial", e.Serial)
	})
}
