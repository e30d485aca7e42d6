// Package command has what the command lines of dendro and dendro-fleet share:
// parsing, reading what the user names, and writing results.
package command

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/alecthomas/kong"
)

// Parse reads a command line. It returns nil and no error if --help or --version has answered it.
func Parse(parser *kong.Kong, args []string) (*kong.Context, error) {
	answered := false
	parser.Exit = func(int) { answered = true }
	switch {
	case len(args) == 0:
		parser.Stdout = parser.Stderr
		_, _ = parser.Parse([]string{"--help"})
		return nil, errors.New("no command given")
	case args[0] == "help":
		args = append(args[1:len(args):len(args)], "--help")
	}
	line, err := parser.Parse(args)
	if answered {
		return nil, nil
	} else if err != nil {
		return nil, usageError(parser.Model.Name, err)
	}
	// An unset shell variable must not quietly switch a check off.
	for _, step := range line.Path {
		if flag := step.Flag; flag != nil && hasEmptyText(flag.Target) {
			return nil, fmt.Errorf("--%s is empty", flag.Name)
		}
	}
	return line, nil
}

// hasEmptyText reports whether a flag's value, or one of a repeated flag's, is "".
func hasEmptyText(value reflect.Value) bool {
	if texts, repeated := reflect.TypeAssert[[]string](value); repeated {
		return slices.Contains(texts, "")
	}
	return value.Kind() == reflect.String && value.Len() == 0
}

// usageError points to the help of the command that was misused.
func usageError(command string, err error) error {
	if parse, ok := errors.AsType[*kong.ParseError](err); ok && parse.Context != nil && parse.Context.Selected() != nil {
		command = parse.Context.Selected().FullPath()
	}
	return fmt.Errorf("%w\nSee `%s --help`", err, command)
}
