package config

import (
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"example.com/dendro/agent"
	"example.com/dendro/internal/version"
)

// fixedFlags are the flags that are no settings.
type fixedFlags struct {
	Version    kong.VersionFlag `help:"Print the version."`
	AttachOnly bool             `help:"Attach and pin the eBPF programs, and exit. The unit dendro-hooks.service does this early in the boot."`
	Config     *string          `placeholder:"FILE" help:"The TOML file (default: ${file}, if it exists)."`
}

func newParser(fixed *fixedFlags, flags reflect.Value, defaultFile string, options ...kong.Option) (*kong.Kong, error) {
	return kong.New(fixed, append(options, kong.Embed(flags.Addr().Interface()),
		kong.Name("dendrod"), kong.Description(description),
		kong.ConfigureHelp(kong.HelpOptions{WrapUpperBound: 100}),
		kong.Vars{"version": "dendrod " + version.String(), "file": defaultFile})...)
}

// Model describes the command line, for the man page and the completions.
func Model() (*kong.Application, error) {
	defaults := agent.DefaultConfig()
	parser, err := newParser(&fixedFlags{}, flagStruct(settings(&defaults)), DefaultFile)
	if err != nil {
		return nil, err
	}
	return parser.Model, nil
}

// commandLine holds the flags that were given.
type commandLine struct {
	file       *string
	attachOnly bool
	values     map[string]string // by key
}

func parseFlags(table []setting, args []string, defaultFile string, stdout io.Writer) (commandLine, error) {
	var fixed fixedFlags
	flags := flagStruct(table)
	answered := false
	parser, err := newParser(&fixed, flags, defaultFile, kong.Writers(stdout, io.Discard), kong.Exit(func(int) { answered = true }))
	if err != nil {
		return commandLine{}, err
	}
	if _, err := parser.Parse(withValues(table, args)); answered {
		return commandLine{}, ErrAnswered
	} else if err != nil {
		return commandLine{}, fmt.Errorf("%w\nSee `dendrod --help`", err)
	}
	line := commandLine{fixed.Config, fixed.AttachOnly, map[string]string{}}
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

// withValues lets a flag that is true or false stand alone, for true.
func withValues(table []setting, args []string) []string {
	args = slices.Clone(args)
	for i, arg := range args {
		alone := i+1 == len(args) || strings.HasPrefix(args[i+1], "-")
		if alone && slices.ContainsFunc(table, func(s setting) bool { return s.forms == formBoolean && arg == "--"+s.flag() }) {
			args[i] += "=true"
		}
	}
	return args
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
