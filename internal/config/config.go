// Package config turns dendrod's command line and TOML file into the agent's
// configuration. A flag wins over the file, and the file over the default.
package config

import (
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"

	"github.com/alecthomas/kong"

	"example.com/dendro/agent"
	"example.com/dendro/internal/input"
	"example.com/dendro/internal/version"
	"example.com/dendro/sml"
)

// DefaultFile is read, if it exists, when --config names no other.
const DefaultFile = "/etc/dendro/dendro.toml"

// ErrAnswered says that --help or --version was given, and has been answered.
var ErrAnswered = errors.New("help or version printed")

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
	return c, nil
}

// commandLine holds the flags that were given.
type commandLine struct {
	file   *string
	values map[string]string // by key
}

func parseFlags(table []setting, args []string, defaultFile string, stdout io.Writer) (commandLine, error) {
	var fixed struct {
		Version kong.VersionFlag `help:"Print the version."`
		Config  *string          `placeholder:"FILE" help:"The TOML file (default: ${file}, if it exists)."`
	}
	flags := flagStruct(table)
	answered := false
	parser, err := kong.New(&fixed, kong.Embed(flags.Addr().Interface()),
		kong.Name("dendrod"), kong.Description(description),
		kong.Writers(stdout, io.Discard), kong.Exit(func(int) { answered = true }),
		kong.ConfigureHelp(kong.HelpOptions{WrapUpperBound: 100}),
		kong.Vars{"version": "dendrod " + version.String(), "file": defaultFile})
	if err != nil {
		return commandLine{}, err
	}
	if _, err := parser.Parse(args); answered {
		return commandLine{}, ErrAnswered
	} else if err != nil {
		return commandLine{}, fmt.Errorf("%w\nSee `dendrod --help`", err)
	}
	line := commandLine{fixed.Config, map[string]string{}}
	for i, s := range table {
		switch given := flags.Field(i).Interface().([]string); {
		case len(given) == 0:
		case s.forms == formList:
			line.values[s.key] = strings.Join(given, ",")
		default:
			line.values[s.key] = given[len(given)-1]
		}
	}
	return line, nil
}

// flagStruct returns the struct from which kong learns the flags: one field
// for each setting, which collects what was given for it.
func flagStruct(table []setting) reflect.Value {
	fields := make([]reflect.StructField, len(table))
	for i, s := range table {
		help := s.help
		if s.current != "" {
			help += " (default: " + s.current + ")"
		}
		fields[i] = reflect.StructField{
			Name: strings.ToUpper(s.key),
			Type: reflect.TypeFor[[]string](),
			Tag:  reflect.StructTag(fmt.Sprintf(`name:%q placeholder:%q help:%q sep:"none" group:"Settings:"`, s.flag(), s.placeholder, help+".")),
		}
	}
	return reflect.New(reflect.StructOf(fields)).Elem()
}
