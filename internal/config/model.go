package config

import (
	"github.com/alecthomas/kong"

	"example.com/dendro/agent"
)

// Model describes the command line, for the man page and the completions.
func Model() (*kong.Application, error) {
	var fixed struct {
		Version kong.VersionFlag `help:"Print the version."`
		Config  *string          `placeholder:"FILE" help:"The TOML file (default: ${file}, if it exists)."`
	}
	defaults := agent.DefaultConfig()
	parser, err := kong.New(&fixed, kong.Embed(flagStruct(settings(&defaults)).Addr().Interface()),
		kong.Name("dendrod"), kong.Description(description), kong.Vars{"file": DefaultFile})
	if err != nil {
		return nil, err
	}
	return parser.Model, nil
}
