package fleet

import (
	"io"

	"github.com/alecthomas/kong"

	"example.com/dendro/internal/cli/manual"
)

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"The shell: bash, zsh or fish."`
}

func (*completionCmd) Help() string {
	return `Example:

	source <(dendro-fleet completion bash)`
}

func (cmd *completionCmd) Run(c *console, line *kong.Context) error {
	_, err := io.WriteString(c.stdout, manual.Completions[cmd.Shell](line.Model))
	return err
}

type manCmd struct{}

func (*manCmd) Help() string {
	return `Example:

	dendro-fleet man | man -l -`
}

func (*manCmd) Run(c *console, line *kong.Context) error {
	text, err := manual.Man(line.Model, manual.Page{
		Section: 1, Summary: "watch what runs on many machines, with proof from their TPMs", SeeAlso: "dendro(1), dendrod(8)",
		Files: []manual.File{
			{Path: "/etc/dendro-fleet/dendro-fleet.env", Purpose: "The flags of the packaged service."},
			{Path: "/var/lib/dendro-fleet", Purpose: "That service's database and token."},
		},
	})
	if err != nil {
		return err
	}
	_, err = io.WriteString(c.stdout, text)
	return err
}
