package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/command"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

type enrollCmd struct {
	CA          []string `name:"ca" required:"" sep:"none" placeholder:"FILE" help:"Trust the TPM maker whose certificates (PEM or DER) are in this file or folder. May be repeated."`
	EKCert      []string `name:"ek-cert" sep:"none" placeholder:"FILE" help:"Use this endorsement certificate (PEM or DER) if the TPM does not hold its own. May be repeated, for intermediate certificates."`
	Output      string   `short:"o" required:"" placeholder:"FILE" help:"Write the attestation key to this file if it passes."`
	targetFlags `group:"reach"`
	jsonFlag
}

func (*enrollCmd) Help() string {
	return `Checks that a maker you trust has certified the TPM, and then has the TPM prove that it holds the
attestation key. This shows that the key is in a TPM of that maker. It does not show which machine
has that TPM. Run it on the machine that will judge the evidence.

Examples:

	dendro enroll --via 'ssh host dendro relay' --ca maker.pem -o host.pem
	dendro enroll --ca root.der --ca issuer.der -o key.pem --json
	dendro enroll --ca makers/ --ek-cert ek.der -o key.pem`
}

func (cmd *enrollCmd) Run(c *console) error {
	if cmd.Output == "-" && cmd.JSON {
		return errors.New("the key and the JSON cannot both go to stdout; give -o a file")
	}
	options, err := cmd.options(c)
	if err != nil {
		return err
	}
	enrolment, err := ask(c, cmd.targetFlags, func(daemon *client.Client, ctx context.Context) (validator.Enrolment, error) {
		identity, err := daemon.Identity(ctx)
		if err != nil {
			return validator.Enrolment{}, err
		}
		options.Activate = func(credential sml.Credential) (sml.Activation, error) { return daemon.Activate(ctx, credential) }
		return validator.Enroll(identity, options)
	})
	if err == nil && enrolment.OK {
		err = c.writeBytes(cmd.Output, []byte(enrolment.PEM))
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

// options reads the certificates.
func (cmd *enrollCmd) options(c *console) (options validator.EnrollOptions, err error) {
	options.CAs, err = command.CAs(c.ctx, cmd.CA, func(file string) ([]*x509.Certificate, error) { return readCertificates(c, file) },
		func(err error) { fmt.Fprintf(c.stderr, "dendro: left out %v\n", err) })
	if err != nil {
		return options, err
	}
	given, err := parseInputs(c, cmd.EKCert, input.Certificate, validator.ParseCAs)
	options.Certificates = slices.Concat(given...)
	return options, err
}

func readCertificates(c *console, path string) ([]*x509.Certificate, error) {
	return parseInput(c, path, input.Certificate, validator.ParseCAs)
}
