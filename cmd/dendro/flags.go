package main

import (
	"errors"

	"example.com/dendro/sml"
)

// runDirFlag is embedded by each command that reads from the daemon.
type runDirFlag struct {
	RunDir string `default:"${run_dir}" placeholder:"DIR" help:"The daemon's run folder (default: ${default})."`
}

// jsonFlag is embedded by each command that reports.
type jsonFlag struct {
	JSON bool `help:"Print JSON."`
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
