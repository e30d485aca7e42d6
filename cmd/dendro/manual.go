package main

import (
	"io"

	"github.com/alecthomas/kong"

	"example.com/dendro/internal/cli/manual"
	"example.com/dendro/sml"
)

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"The shell: bash, zsh or fish."`
}

func (*completionCmd) Help() string {
	return `The deb and rpm packages install these scripts already.

Examples:

	source <(dendro completion bash)
	dendro completion fish > ~/.config/fish/completions/dendro.fish`
}

func (cmd *completionCmd) Run(c *console, line *kong.Context) error {
	_, err := io.WriteString(c.stdout, manual.Completions[cmd.Shell](line.Model))
	return err
}

type manCmd struct{}

func (*manCmd) Help() string {
	return `Example:

	dendro man | man -l -`
}

func (*manCmd) Run(c *console, line *kong.Context) error {
	text, err := manual.Man(line.Model, manual.Page{
		Section: 1, Summary: "show and verify what has run on a machine, with proof from its TPM",
		Files:   []manual.File{{Path: sml.DefaultDir, Purpose: "The daemon's log and socket. Members of the group dendro may use them."}},
		SeeAlso: "dendrod(8)",
	})
	if err != nil {
		return err
	}
	return c.writeBytes("-", []byte(text))
}
