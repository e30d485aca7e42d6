// Package config turns dendrod's command line and TOML file into the agent's
// configuration. A flag wins over the file, and the file over the default.
package config

import (
	"errors"
	"fmt"
	"io"
	"os"

	"example.com/dendro/agent"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// DefaultFile is read, if it exists, when --config names no other.
const DefaultFile = "/etc/dendro/dendro.toml"

// ErrAnswered says that --help or --version was given, and has been answered.
var ErrAnswered = errors.New("help or version printed")

// ErrAttachOnly comes with a valid configuration, and says that --attach-only was given.
var ErrAttachOnly = errors.New("only the hooks are wanted")

const description = `Measure what runs on this machine, and bind the log to its TPM.

Each setting is also a key of the TOML file, with _ for -. A flag wins over the file:

	pcrs = [16, 23]
	batch_delay = "250ms"

Examples:

	dendrod
	dendrod --config ./dendro.toml --batch 1
	dendrod --tpm unix:tpm.sock --ima-log off --exec off --run-dir run --state-dir state`

// Load returns the configuration that args ask for. It reads defaultFile
// unless they name another, and prints help or the version to stdout.
func Load(args []string, defaultFile string, stdout io.Writer) (agent.Config, error) {
	c := agent.DefaultConfig()
	table := settings(&c)
	line, err := parseFlags(table, args, defaultFile, stdout)
	if err != nil {
		return agent.Config{}, err
	}
	file := defaultFile
	if line.file != nil {
		file = *line.file
	}
	data, err := input.ReadFile(file, input.Config)
	if err != nil && (line.file != nil || !errors.Is(err, os.ErrNotExist)) {
		if named, ok := errors.AsType[*os.PathError](err); ok {
			err = named.Err
		}
		return agent.Config{}, fmt.Errorf("cannot read the config file %s: %w", sml.Text(file), err)
	}
	problems := []error{applyFile(table, file, data)}
	for _, s := range table {
		if text, given := line.values[s.key]; given {
			if err := s.apply(text); err != nil {
				problems = append(problems, fmt.Errorf("--%s: %w", s.flag(), err))
			}
		}
	}
	if err := errors.Join(problems...); err != nil {
		return agent.Config{}, err
	}
	if line.attachOnly {
		return c, ErrAttachOnly
	}
	return c, nil
}
