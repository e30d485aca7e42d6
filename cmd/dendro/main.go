// Command dendro shows what dendrod has measured, asks it for evidence, and
// judges evidence and IMA logs.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"reflect"
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/version"
	"example.com/dendro/sml"
)

// The exit codes.
const (
	exitGood     = 0
	exitBad      = 1
	exitUnjudged = 2
)

const description = `Show what has run on a Linux machine, with proof from its TPM.

Exit codes: 0 good; 1 judged, and bad; 2 could not judge.

Examples:

	dendro demo
	dendro key > key.pem
	nonce=$(openssl rand -hex 16)
	dendro quote --nonce $nonce -o evidence.json
	dendro verify evidence.json --key key.pem --nonce $nonce`

// commands is the command line. Each command has a file of its own, with a
// method Run(*console) error and a method Help() string that gives examples.
type commands struct {
	Version kong.VersionFlag `help:"Print the version."`

	Demo   demoCmd   `cmd:"" help:"Try everything on an emulated TPM."`
	Status statusCmd `cmd:"" help:"Show what the daemon is doing."`
	Log    logCmd    `cmd:"" help:"List the measurements."`
	Tree   treeCmd   `cmd:"" help:"Draw the registers and their trees."`
	Key    keyCmd    `cmd:"" help:"Print the attestation key as PEM."`
	Quote  quoteCmd  `cmd:"" help:"Ask the daemon for evidence."`
	Enroll enrollCmd `cmd:"" help:"Check that the attestation key is in a genuine TPM."`
	Relay  relayCmd  `cmd:"" help:"Join stdin and stdout to the daemon, for --via."`
	Attest attestCmd `cmd:"" help:"Take a quote from one or more machines, and judge it."`
	Verify verifyCmd `cmd:"" help:"Judge evidence."`
	Replay replayCmd `cmd:"" help:"Judge a kernel's IMA log."`
	Prove  proveCmd  `cmd:"" help:"Make or check a small proof about one digest or subtree."`
	Policy policyCmd `cmd:"" help:"Make a policy from logs, a root file system or packages."`
	Doctor doctorCmd `cmd:"" help:"Check this machine, and say how to fix what is wrong."`

	Reference referenceCmd `cmd:"" help:"Make a reference from what good machines measured."`
	Diff      diffCmd      `cmd:"" help:"List the files that differ between two boots."`
	Export    exportCmd    `cmd:"" help:"Write a log or a quote in the format of another tool."`
	Sign      signCmd      `cmd:"" help:"Endorse a reference or a subtree."`

	Completion completionCmd `cmd:"" help:"Print a completion script for a shell."`
	Man        manCmd        `cmd:"" help:"Print the man page."`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second interrupt ends the process at once.
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run runs one command line and returns its exit code.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	out := &stickyWriter{w: stdout}
	c := &console{ctx: ctx, stdin: stdin, stdout: out, stderr: stderr, colour: report.StyleFor(stdout).Colour}
	err := dispatch(c, args)
	if out.err != nil {
		err = out.err
	}
	switch {
	case err == nil:
		return exitGood
	case errors.Is(err, errBad):
		return exitBad
	case ctx.Err() != nil:
		fmt.Fprintln(stderr, "dendro: interrupted")
	default:
		fmt.Fprintf(stderr, "dendro: %v\n", err)
	}
	return exitUnjudged
}

func dispatch(c *console, args []string) error {
	answered := false // by --help or --version
	parser, err := kong.New(grammar(args).Interface(),
		kong.Name("dendro"), kong.Description(description),
		kong.Writers(c.stdout, c.stderr), kong.Exit(func(int) { answered = true }),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 100}),
		variables())
	if err != nil {
		return err
	}
	switch {
	case len(args) == 0:
		parser.Stdout = c.stderr
		_, _ = parser.Parse([]string{"--help"})
		return errors.New("no command given")
	case args[0] == "help":
		args = append(args[1:len(args):len(args)], "--help")
	}
	line, err := parser.Parse(args)
	if answered {
		return nil
	} else if err != nil {
		return usageError(err)
	}
	// An unset shell variable must not quietly switch a check off.
	for _, step := range line.Path {
		if flag := step.Flag; flag != nil && hasEmptyText(flag.Target) {
			return fmt.Errorf("--%s is empty", flag.Name)
		}
	}
	return line.Run(c)
}

// hasEmptyText reports whether a flag's value, or one of a repeated flag's, is "".
func hasEmptyText(value reflect.Value) bool {
	if texts, repeated := reflect.TypeAssert[[]string](value); repeated {
		return slices.Contains(texts, "")
	}
	return value.Kind() == reflect.String && value.Len() == 0
}

// grammar returns the commands, or just the one that args name. Preparing all of
// them would add a tenth to the time of a fast attestation.
func grammar(args []string) reflect.Value {
	all := reflect.TypeFor[commands]()
	for field := range all.Fields() {
		describesAll := field.Type == reflect.TypeFor[completionCmd]() || field.Type == reflect.TypeFor[manCmd]()
		if _, isCommand := field.Tag.Lookup("cmd"); isCommand && !describesAll && len(args) > 0 && args[0] == strings.ToLower(field.Name) {
			return reflect.New(reflect.StructOf([]reflect.StructField{all.Field(0), field}))
		}
	}
	return reflect.New(all)
}

// variables are what the tags of flags can name as ${name}.
func variables() kong.Vars {
	return kong.Vars{"version": "dendro " + version.String(), "run_dir": sml.DefaultDir}
}

// usageError points to the help of the command that was misused.
func usageError(err error) error {
	command := "dendro"
	if parse, ok := errors.AsType[*kong.ParseError](err); ok && parse.Context != nil && parse.Context.Selected() != nil {
		command = parse.Context.Selected().FullPath()
	}
	return fmt.Errorf("%w\nSee `%s --help`", err, command)
}
