//go:build linux

// Command dendro-vtpm gives a QEMU guest a TPM that forms dendro's trees itself.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"example.com/dendro/internal/cli/command"
	"example.com/dendro/internal/cli/manual"
	"example.com/dendro/internal/tpm/vtpm"
	"example.com/dendro/internal/version"
)

const program = "dendro-vtpm"

const description = `Give a QEMU guest a TPM in which not even the guest's root can rewrite dendro's log.

It runs on the host, between QEMU and swtpm, and adds the command TPM_Tree_Extend. Attest the guest with --tree-tpm.
The guest cannot be saved, snapshotted or migrated. The exit code is 0 when QEMU has ended, and 2 after any failure.`

type commands struct {
	Version kong.VersionFlag `help:"Print the version."`

	Serve      serveCmd      `cmd:"" help:"Run the TPM of one guest, until its QEMU ends."`
	Completion completionCmd `cmd:"" help:"Print a completion script for a shell."`
	Man        manCmd        `cmd:"" help:"Print the man page."`
}

type serveCmd struct {
	State   string   `required:"" placeholder:"DIR" help:"Keep the TPM's keys in this folder, which is made if it is missing. Each guest needs its own."`
	Socket  string   `required:"" placeholder:"FILE" help:"Wait for QEMU at this socket, which only the same user can connect to."`
	Options []string `arg:"" optional:"" name:"swtpm-option" help:"Further options for swtpm, after --. It runs in the state folder."`
}

func (*serveCmd) Help() string {
	return `Example:

	dendro-vtpm serve --state tpm --socket tpm.sock &
	until [ -S tpm.sock ]; do sleep 0.1; done
	qemu-system-x86_64 -drive file=guest.qcow2,if=virtio -chardev socket,id=tpm,path=tpm.sock \
	  -tpmdev emulator,id=tpm,chardev=tpm -device tpm-tis,tpmdev=tpm`
}

func (cmd *serveCmd) Run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The guest keeps its TPM when whatever reads stderr has gone.
	signal.Ignore(syscall.SIGPIPE)
	return vtpm.Serve(ctx, vtpm.Config{StateDir: cmd.State, Options: cmd.Options, Log: os.Stderr}, cmd.Socket)
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"The shell: bash, zsh or fish."`
}

func (cmd *completionCmd) Run(line *kong.Context) error {
	_, err := io.WriteString(line.Stdout, manual.Completions[cmd.Shell](line.Model))
	return err
}

type manCmd struct{}

func (*manCmd) Run(line *kong.Context) error {
	text, err := manual.Man(line.Model, manual.Page{
		Section: 1, Summary: "a TPM for QEMU guests that forms dendro's trees", SeeAlso: "dendro(1), swtpm(8), qemu-system-x86_64(1)",
		Files: []manual.File{{Path: "DIR/tpm2-00.permall", Purpose: "swtpm's state, with the TPM's keys. Whoever can read it can forge the guest's quotes."}},
	})
	if err == nil {
		_, err = io.WriteString(line.Stdout, text)
	}
	return err
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", program, err)
		os.Exit(2)
	}
}

func run(args []string) error {
	parser, err := kong.New(&commands{}, kong.Name(program), kong.Description(description),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 100}), kong.Vars{"version": program + " " + version.String()})
	if err != nil {
		return err
	}
	line, err := command.Parse(parser, args)
	if line == nil {
		return err
	}
	return line.Run()
}
