package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"example.com/dendro/internal/cli/command"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/input"
)

// errBad ends a command that has printed a bad verdict. It gives exit code 1,
// and every other error gives 2.
var errBad = errors.New("the verdict is bad")

// console is a command's view of the outside. Results go to stdout, progress
// to stderr. A failed write to stdout fails the command, checked or not.
type console struct {
	ctx            context.Context // ends on an interrupt
	stdin          io.Reader
	stdout, stderr io.Writer
	style          report.Style // of stdout

	stdinTaken bool
}

// warn tells the user of something that does not stop the command.
func (c *console) warn(format string, args ...any) {
	fmt.Fprintf(c.stderr, "dendro: warning: %s\n", fmt.Sprintf(format, args...))
}

// consume calls read with stdin if path is "-", and with nil for a file. An
// error names the input.
func consume[T any](c *console, path string, read func(stdin io.Reader) (T, error)) (none T, err error) {
	var stdin io.Reader
	if path == "-" {
		if c.stdinTaken {
			return none, errors.New(`only one input can be "-" (stdin); give the others as files`)
		}
		c.stdinTaken, stdin = true, c.stdin
	}
	return command.Await(c.ctx, path, func() (T, error) { return read(stdin) })
}

// streamInput is consume for a reader that takes a file and stdin alike.
func streamInput[T any](c *console, path string, read func(io.Reader) (T, error)) (T, error) {
	return consume(c, path, func(stdin io.Reader) (none T, err error) {
		if stdin != nil {
			return read(stdin)
		}
		file, err := os.Open(path)
		if err != nil {
			return none, err
		}
		defer file.Close()
		return read(file)
	})
}

// openInput is consume for a reader that takes over a file which it can read more than once.
func openInput[T any](c *console, path string, read func(*input.File) (T, error)) (T, error) {
	return consume(c, path, func(stdin io.Reader) (none T, err error) {
		if stdin != nil {
			return read(input.Keep(stdin))
		}
		file, err := input.Open(path)
		if err != nil {
			return none, err
		}
		return read(file)
	})
}

// readInput is openInput for a reader that needs the file only until it returns.
func readInput[T any](c *console, path string, read func(*input.File) (T, error)) (T, error) {
	return openInput(c, path, func(file *input.File) (T, error) {
		defer file.Close()
		return read(file)
	})
}

// parseInput reads a file of the wanted kinds that the user named, or stdin for
// "-", and parses it. An error names the input.
func parseInput[T any](c *console, path string, want input.Kind, parse func([]byte) (T, error)) (value T, err error) {
	data, err := consume(c, path, func(stdin io.Reader) ([]byte, error) {
		if stdin != nil {
			return input.Read(stdin, want)
		}
		return input.ReadFile(path, want)
	})
	if err != nil {
		return value, err
	}
	value, err = parse(data)
	return value, fileError(path, err)
}

// parseInputs is parseInput for the files of a repeated flag.
func parseInputs[T any](c *console, paths []string, want input.Kind, parse func([]byte) (T, error)) (values []T, err error) {
	values = make([]T, len(paths))
	for i, path := range paths {
		if values[i], err = parseInput(c, path, want, parse); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// orTamper reports an input that disagrees with its own hashes, and returns
// errBad for it. Any other error comes back as it is.
func (c *console) orTamper(err error) error {
	if !errors.Is(err, input.ErrTamper) {
		return err
	}
	fmt.Fprintf(c.stderr, "dendro: %v\n", err)
	return errBad
}

// fileError puts the name of an input, which may be "-", before an error that is not nil.
func fileError(path string, err error) error { return command.Named(path, err) }

// printJSON prints a command's result for programs.
func (c *console) printJSON(result any) error { return command.PrintJSON(c.stdout, result) }

// printVerdict ends a command that judges: it prints the verdict in the form
// that was asked for, and returns errBad unless it is ok.
func printVerdict[V any](c *console, asJSON bool, verdict V, ok bool, forPeople func(io.Writer, V, report.Style)) error {
	if !asJSON {
		forPeople(c.stdout, verdict, c.style)
	} else if err := c.printJSON(verdict); err != nil {
		return err
	}
	if !ok {
		return errBad
	}
	return nil
}

// besides ends a command that has printed a verdict with this outcome, and has
// also met err, which may be nil. The user sees both, and a bad verdict keeps
// its exit code.
func (c *console) besides(outcome, err error) error {
	if err == nil || !errors.Is(outcome, errBad) {
		return errors.Join(outcome, err)
	}
	fmt.Fprintf(c.stderr, "dendro: %v\n", err)
	return errBad
}
