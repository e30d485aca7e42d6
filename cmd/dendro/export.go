package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/term"

	"example.com/dendro/internal/cli/command"
	"example.com/dendro/internal/cli/export"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

type exportCmd struct {
	Source *string     `arg:"" optional:"" help:"An IMA log or evidence, or - for stdin (default: the run folder)."`
	Format string      `required:"" enum:"binary,ascii,cel,quote" placeholder:"FORMAT" help:"Write this format: binary, ascii, cel or quote."`
	Output string      `short:"o" default:"-" placeholder:"PATH" help:"Write to this file (default: stdout). For the format quote, name a folder."`
	Bank   export.Bank `placeholder:"BANK" help:"Write the hashes of this PCR bank: sha1, sha256, sha384 or sha512 (default: sha1, and for cel also sha256)."`
	Padded bool        `help:"Write SHA-1 hashes padded with zeros, for a kernel that filled the bank in that way."`
	runDirFlag
}

func (*exportCmd) Help() string {
	return `The formats binary and ascii are the kernel's own, byte for byte, and cel is the TCG Canonical Event
Log in JSON. They hold the IMA records; exec measurements and notices are left out, and counted on
stderr. The format quote makes the files of tpm2_checkquote from evidence.

A source that disagrees with its own hashes is refused, with exit code 1. The signature of
evidence is not checked here; dendro verify does that.

Examples:

	dendro export --format ascii | grep /usr/bin/
	dendro export evidence.json --format binary -o ima.bin
	dendro export ima.bin --format cel --bank sha256 -o cel.json
	dendro export evidence.json --format quote -o q
	tpm2_checkquote -u key.pem -m q/quote.msg -s q/quote.sig -f q/quote.pcrs -q $nonce`
}

func (cmd *exportCmd) Run(c *console) error {
	if cmd.Source != nil && cmd.RunDir != sml.DefaultDir {
		return errors.New("give a file or --run-dir, not both")
	}
	if cmd.Format == "quote" {
		return c.orTamper(cmd.writeQuote(c))
	}
	return c.orTamper(cmd.writeLog(c))
}

func (cmd *exportCmd) writeLog(c *console) (err error) {
	var in *load.Input
	name := cmd.RunDir
	if cmd.Source == nil {
		in, err = load.RunFolder(name)
	} else {
		name = *cmd.Source
		in, err = c.load(name, load.Logs)
	}
	if err != nil {
		return err
	}
	log, err := export.NewLog(in)
	if err != nil {
		return fileError(name, err)
	}
	options := export.Options{Format: export.Format(cmd.Format), Bank: cmd.Bank, Padded: cmd.Padded, Terminal: isTerminal(c, cmd.Output)}
	if err := c.writeOutput(cmd.Output, func(w io.Writer) error { return log.Write(w, options) }); err != nil {
		return err
	}
	if log.Executions+log.Notices > 0 {
		fmt.Fprintf(c.stderr, "Left out what is not IMA's: exec measurements: %d, notices: %d\n", log.Executions, log.Notices)
	}
	return nil
}

func (cmd *exportCmd) writeQuote(c *console) error {
	switch {
	case cmd.Source == nil:
		return errors.New("--format quote needs evidence; get some with `dendro quote --nonce HEX -o evidence.json`")
	case cmd.Output == "-":
		return errors.New("--format quote writes several files; name their folder with -o")
	case cmd.Bank != 0 || cmd.Padded:
		return errors.New("--format quote writes the banks that were quoted; leave out --bank and --padded")
	}
	evidence, err := parseInput(c, *cmd.Source, input.Evidence, sml.ParseEvidence)
	if err != nil {
		return err
	}
	files, err := export.Quote(evidence)
	if err != nil {
		return fileError(*cmd.Source, err)
	}
	if err := os.MkdirAll(cmd.Output, 0o777); err != nil {
		return fileError(cmd.Output, err)
	}
	for _, file := range files {
		path := filepath.Join(cmd.Output, file.Name)
		if err := c.writeBytes(path, file.Content); err != nil {
			return err
		}
		fmt.Fprintf(c.stderr, "Wrote %v\n", sml.Text(path))
	}
	return nil
}

// isTerminal reports whether an output is one, as stdout or by a name such as /dev/tty.
func isTerminal(c *console, path string) bool {
	var file *os.File
	if out, ok := c.stdout.(*command.Sticky); ok && path == "-" {
		file, _ = out.W.(*os.File)
	} else if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeCharDevice != 0 {
		file, _ = os.OpenFile(path, os.O_WRONLY|syscall.O_NOCTTY, 0) // The write will fail alike, and say why.
		defer file.Close()
	}
	return file != nil && term.IsTerminal(int(file.Fd()))
}
