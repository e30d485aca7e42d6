package main

import (
	"crypto/x509"
	"errors"
	"fmt"
	"os"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/cli/dial"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

type relayCmd struct {
	runDirFlag
	Dial      string `placeholder:"URL" help:"Keep a connection open to the dendro-fleet at this URL, instead of using stdin and stdout."`
	Name      string `placeholder:"NAME" help:"Dial under this name (default: the machine's host name)."`
	CA        string `name:"ca" placeholder:"FILE" help:"Check the fleet's TLS certificate against the CAs in this file, instead of the system's."`
	PlainHTTP bool   `name:"plain-http" help:"Allow an http URL beyond loopback. The network can then read the log and use the socket."`
}

func (*relayCmd) Help() string {
	return `Joins stdin and stdout to the daemon's socket. Whoever may run it can do what the socket allows, and
no more.

With --dial it joins the socket to a connection to dendro-fleet, and connects again whenever that ends.
It uses the proxy in HTTPS_PROXY. The unit dendro-relay.service runs it so.

Examples:

	dendro enroll --via 'ssh host dendro relay' --ca maker.pem -o host.pem
	dendro relay --dial https://fleet.example.org`
}

func (cmd *relayCmd) Run(c *console) error {
	if cmd.Dial == "" {
		if cmd.Name != "" || cmd.CA != "" || cmd.PlainHTTP {
			return errors.New("--name, --ca and --plain-http need --dial")
		}
		return client.Relay(c.ctx, cmd.RunDir, c.stdin, c.stdout)
	}
	config, err := cmd.config(c)
	if err != nil {
		return err
	}
	dialer, err := dial.New(config)
	if err != nil {
		return err
	}
	dialer.Relay(c.ctx, cmd.RunDir, func(news string) { fmt.Fprintf(c.stderr, "dendro: %s\n", sml.Text(news)) })
	return nil
}

func (cmd *relayCmd) config(c *console) (config dial.Config, err error) {
	config = dial.Config{URL: cmd.Dial, Name: cmd.Name, PlainHTTP: cmd.PlainHTTP}
	if cmd.Name == "" {
		if config.Name, err = os.Hostname(); err != nil {
			return config, fmt.Errorf("%w; give --name", err)
		}
	}
	if cmd.CA == "" {
		return config, nil
	}
	cas, err := parseInput(c, cmd.CA, input.Certificate, validator.ParseCAs)
	config.CAs = x509.NewCertPool()
	for _, ca := range cas {
		config.CAs.AddCert(ca)
	}
	return config, err
}
