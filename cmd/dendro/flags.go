package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// runDirFlag is embedded by each command that reads from the daemon.
type runDirFlag struct {
	RunDir string `default:"${run_dir}" placeholder:"DIR" help:"Find the daemon's socket and log in this folder (default: ${default})."`
}

// targetFlags are embedded by each command that talks to one daemon, here or
// on another machine.
type targetFlags struct {
	Via string `placeholder:"COMMAND" help:"Reach another machine's daemon through this command, such as 'ssh host dendro relay'."`
	runDirFlag
	Timeout timeout `default:"2m" placeholder:"DURATION" help:"Give up on a machine after this long (default: ${default})."`
}

// ask connects to the daemon that the flags name, and gives all that requests
// does one --timeout, since the far side need not be honest.
func ask[T any](c *console, target targetFlags, requests func(*client.Client, context.Context) (T, error)) (T, error) {
	limit := time.Duration(target.Timeout)
	ctx, cancel := context.WithTimeoutCause(c.ctx, limit, fmt.Errorf("no answer within the --timeout of %v", limit))
	defer cancel()
	daemon := client.New(target.RunDir)
	if target.Via != "" {
		daemon = client.Via(target.Via)
	}
	defer daemon.Close()
	return requests(daemon, ctx)
}

// timeout is the value of --timeout.
type timeout time.Duration

// UnmarshalText refuses a time in which nothing can answer.
func (t *timeout) UnmarshalText(text []byte) error {
	d, err := time.ParseDuration(string(text))
	if err != nil || d <= 0 {
		return fmt.Errorf("got %.40q; want a time above zero, such as 30s or 5m", text)
	}
	*t = timeout(d)
	return nil
}

// jsonFlag is embedded by each command that reports.
type jsonFlag struct {
	JSON bool `help:"Print the result as JSON."`
}

// nonce is the value of --nonce.
type nonce sml.Hex

// UnmarshalText refuses an empty nonce, which is what an unset shell variable gives.
func (n *nonce) UnmarshalText(text []byte) error {
	if err := (*sml.Hex)(n).UnmarshalText(text); err != nil {
		return err
	}
	if len(*n) == 0 {
		return errors.New("is empty; make one with `openssl rand -hex 16`")
	}
	return nil
}

// hashFlag is a hash, with its digits as [sml.Hex] takes them.
type hashFlag sml.Hash

// UnmarshalText wants 32 bytes.
func (h *hashFlag) UnmarshalText(text []byte) error {
	var digits sml.Hex
	if err := digits.UnmarshalText(text); err != nil {
		return err
	}
	return (*sml.Hash)(h).UnmarshalText([]byte(digits.String()))
}

// prefixFlag is a node of the inventory, with its digits as [sml.Hex] takes them.
type prefixFlag treebuilder.Prefix

// UnmarshalText reads HEX/BITS.
func (p *prefixFlag) UnmarshalText(text []byte) error {
	var digits sml.Hex
	if before, bits, ok := bytes.Cut(text, []byte("/")); ok && digits.UnmarshalText(before) == nil {
		text = fmt.Appendf(nil, "%v/%s", digits, bytes.TrimSpace(bits))
	}
	return (*treebuilder.Prefix)(p).UnmarshalText(text)
}
