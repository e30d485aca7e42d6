// Package fleet is the program dendro-fleet: a service that attests many machines all
// the time, and the commands that talk to it. docs/reference/fleet.md describes it.
package fleet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/alecthomas/kong"

	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/internal/cli/command"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/version"
)

const (
	program       = "dendro-fleet"
	defaultListen = "127.0.0.1:8470"
)

const description = `Watch many Linux machines all the time, and say within seconds when one runs what it should not.

Exit codes are 0 for success, 1 if a host failed a check that was asked for, and 2 for any other failure.

Examples:

	dendro-fleet demo
	dendro-fleet serve --token-file token --via 'ssh {} dendro relay' --catalog catalog.db
	export DENDRO_FLEET_TOKEN_FILE=token
	ssh web1 dendro key | dendro-fleet add web1 --key -
	dendro-fleet hosts`

// commands is the command line. Each command has a method Run(*console) error,
// and a method Help() string that gives examples.
type commands struct {
	Version kong.VersionFlag `help:"Print the version."`

	Serve serveCmd `cmd:"" group:"run" help:"Attest the hosts, and serve the page and the API."`
	Demo  demoCmd  `cmd:"" group:"run" help:"Try the service on a few emulated hosts, one of which goes bad."`

	Add    addCmd    `cmd:"" group:"hosts" help:"Start to watch a host."`
	Joins  joinsCmd  `cmd:"" group:"hosts" help:"List the hosts that ask to join, or answer one."`
	Move   moveCmd   `cmd:"" group:"hosts" help:"Put a host into another group."`
	Remove removeCmd `cmd:"" group:"hosts" help:"Stop watching a host, and forget it."`

	Hosts    hostsCmd    `cmd:"" group:"look" help:"List the hosts with their states, or show one."`
	Faults   faultsCmd   `cmd:"" group:"look" help:"List the faults on record, or show one."`
	History  historyCmd  `cmd:"" group:"look" help:"List a host's changes of verdict, or export the evidence of one."`
	Outdated outdatedCmd `cmd:"" group:"look" help:"List the hosts that run replaced versions of packages."`

	Acknowledge acknowledgeCmd `cmd:"" group:"decide" help:"Record that someone has dealt with a fault."`
	Approve     approveCmd     `cmd:"" group:"decide" help:"Let a file pass on every host."`
	Withdraw    withdrawCmd    `cmd:"" group:"decide" help:"End an approval."`
	Approvals   approvalsCmd   `cmd:"" group:"decide" help:"List the approvals, with who gave them, when and why."`

	Token         tokenCmd         `cmd:"" group:"access" help:"Keep the tokens that open the API and the page."`
	WebhookSecret webhookSecretCmd `cmd:"" group:"access" help:"Print the secret that signs alerts."`

	Completion completionCmd `cmd:"" group:"shell" help:"Print a completion script for a shell."`
	Man        manCmd        `cmd:"" group:"shell" help:"Print the man page."`
}

func newParser(stdout, stderr io.Writer) (*kong.Kong, error) {
	return kong.New(&commands{},
		kong.Name(program), kong.Description(description), kong.Writers(stdout, stderr),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 100}),
		kong.Vars{
			"version": program + " " + version.String(), "listen": defaultListen,
			"keep_days": fmt.Sprint(store.DefaultRetention.Age.Hours() / 24), "keep_changes": fmt.Sprint(store.DefaultRetention.Changes),
		},
		kong.Groups{
			"run":    "Run the service:",
			"hosts":  "Say which hosts to watch:",
			"look":   "See what they have run:",
			"decide": "Deal with a fault:",
			"access": "Give access:",
			"shell":  "Set up your shell:",

			"server":  "How to reach the server:",
			"state":   "What is kept, and where:",
			"listen":  "Who can reach the server:",
			"reach":   "How hosts are reached:",
			"alert":   "Where alerts go:",
			"accept":  "Which files are good:",
			"exclude": "Which files pass by their name alone:",
			"demand":  "What else a host must show:",
		})
}

// Main runs one command line, without the program's name, and returns its exit
// code: 0 for success, 1 if a host failed a check, and 2 for any other failure.
// The end of ctx stops a server cleanly.
func Main(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	out := &command.Sticky{W: stdout}
	c := &console{ctx: ctx, stdin: stdin, stdout: out, stderr: stderr, style: report.StyleFor(stdout)}
	err := dispatch(c, args)
	if out.Err != nil {
		err = out.Err
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errBad):
		return 1
	case ctx.Err() != nil && errors.Is(err, ctx.Err()):
		err = errors.New("interrupted")
	}
	for line := range strings.SplitSeq(program+": "+err.Error(), "\n") {
		say(stderr, "%s", strings.ReplaceAll(line, "\t", "  "))
	}
	return 2
}

func dispatch(c *console, args []string) error {
	parser, err := newParser(c.stdout, c.stderr)
	if err != nil {
		return err
	}
	line, err := command.Parse(parser, args)
	if line == nil {
		return err
	}
	for _, step := range line.Path {
		if arg := step.Positional; arg != nil && arg.Target.IsZero() {
			return fmt.Errorf("<%s> is empty", arg.Name) // An unset variable must not turn one host into all.
		}
	}
	return line.Run(c)
}
