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
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"example.com/dendro/internal/cli/command"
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

Exit codes are 0 if all is good, 1 if the verdict is bad, and 2 if dendro could not judge.

Examples:

	dendro demo
	dendro key > key.pem
	dendro attest --key key.pem
	dendro attest --via 'ssh host dendro relay' --key host.pem --reference good.ref`

// commands is the command line. Each command has a file of its own, with a
// method Run(*console) error and a method Help() string that gives examples.
type commands struct {
	Version kong.VersionFlag `help:"Print the version."`

	Demo   demoCmd   `cmd:"" group:"start" help:"Try dendro on an emulated TPM, without root."`
	Doctor doctorCmd `cmd:"" group:"start" help:"Check this machine's setup, and say how to fix what is wrong."`

	Status statusCmd `cmd:"" group:"look" help:"Show what the daemon is doing."`
	Log    logCmd    `cmd:"" group:"look" help:"List what the daemon has measured."`
	Tree   treeCmd   `cmd:"" group:"look" help:"Draw the hash trees that the TPM's registers hold."`

	Key    keyCmd    `cmd:"" group:"connect" help:"Print the public key with which a machine signs its quotes."`
	Enroll enrollCmd `cmd:"" group:"connect" help:"Save that key after checking that it is in a genuine TPM."`
	Relay  relayCmd  `cmd:"" group:"connect" help:"Pass requests to this machine's daemon, as the far end of --via or by dialling dendro-fleet."`

	Catalog   catalogCmd   `cmd:"" group:"define" help:"Keep a catalog of the files that publishers shipped."`
	Reference referenceCmd `cmd:"" group:"define" help:"Make a reference: a list of what good machines measured."`
	Policy    policyCmd    `cmd:"" group:"define" help:"Make a Keylime policy from an image, packages or logs."`
	Sign      signCmd      `cmd:"" group:"define" help:"Sign a reference, or a part of one, for others to trust."`

	Attest attestCmd `cmd:"" group:"judge" help:"Ask one or more machines for evidence, and judge it."`
	Quote  quoteCmd  `cmd:"" group:"judge" help:"Ask a machine for evidence, and save it for verify."`
	Verify verifyCmd `cmd:"" group:"judge" help:"Judge evidence that quote has saved."`
	Prove  proveCmd  `cmd:"" group:"judge" help:"Make or check a small proof that a file was measured, or was not."`

	Replay replayCmd `cmd:"" group:"logs" help:"Judge a kernel's IMA log, without a daemon or a TPM."`
	Boot   bootCmd   `cmd:"" group:"logs" help:"Show or judge a boot, or make a boot policy."`
	Diff   diffCmd   `cmd:"" group:"logs" help:"List the files that differ between two boots."`
	Export exportCmd `cmd:"" group:"logs" help:"Write a log or a quote in the format of another tool."`

	Completion completionCmd `cmd:"" group:"shell" help:"Print a completion script for a shell."`
	Man        manCmd        `cmd:"" group:"shell" help:"Print the man page."`
}

// groups are the headings in the help, by the group tag of a command or a flag.
func groups() kong.Groups {
	return kong.Groups{
		"start":   "Get started:",
		"look":    "See what the daemon has measured:",
		"connect": "Prepare a machine for attestation:",
		"define":  "Say which files are good:",
		"judge":   "Judge a machine:",
		"logs":    "Work with saved logs:",
		"shell":   "Set up your shell:",

		"reach":   "How to reach the machine:",
		"accept":  "Which files are good:",
		"exclude": "Which files pass by their name alone:",
		"speed":   "How to save work:",
		"demand":  "What else the machine must show:",
		"source":  "Where the files come from:",
		"claim":   "What the proof is about:",
		"boot":    "What else is known of the boot:",
		"allow":   "Which boots are good:",
		"check":   "How to check a proof:",
		"output":  "What to write:",
	}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second interrupt ends the process at once.
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run runs one command line and returns its exit code.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	out := &command.Sticky{W: stdout}
	c := &console{ctx: ctx, stdin: stdin, stdout: out, stderr: stderr, style: report.StyleFor(stdout)}
	err := dispatch(c, args)
	if out.Err != nil {
		err = out.Err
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
	parser, err := kong.New(grammar(args).Interface(),
		kong.Name("dendro"), kong.Description(description),
		kong.Writers(c.stdout, c.stderr),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 100}),
		variables(), groups())
	if err != nil {
		return err
	}
	line, err := command.Parse(parser, args)
	if line == nil {
		return err
	}
	return line.Run(c)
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
