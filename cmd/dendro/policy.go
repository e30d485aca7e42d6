package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/term"

	"example.com/dendro/internal/input"
	"example.com/dendro/internal/policybuild"
	"example.com/dendro/sml/imalog"
)

// maxWarnings is how many of the warnings that say what was left out are shown.
const maxWarnings = 20

type policyCmd struct {
	Inputs    []string `arg:"" optional:"" name:"input" help:"A root folder, a .deb, an IMA log or evidence; - is a log on stdin."`
	Log       []string `sep:"none" placeholder:"FILE" help:"List what an IMA log or evidence holds. May be repeated."`
	Root      []string `sep:"none" placeholder:"DIR" help:"List the files of a root file system and its initrds. May be repeated."`
	Deb       []string `sep:"none" placeholder:"FILE" help:"List the files of a Debian package. May be repeated."`
	Dpkg      bool     `help:"List only the files of installed packages, in --root or else in /."`
	Exclude   []string `sep:"none" placeholder:"PATTERN" help:"Pass every name that starts with a match of this Python regular expression. May be repeated."`
	Volatile  *bool    `negatable:"" help:"Exclude the machine ID, logs and the like (default: with a root folder or --dpkg)."`
	Algorithm []string `default:"sha256" enum:"sha1,sha224,sha256,sha384,sha512" placeholder:"NAME" help:"Hash files as the kernel's ima_hash does (default: ${default}). May be repeated."`
	Output    string   `short:"o" default:"-" placeholder:"FILE" help:"Write the policy here (default: stdout)."`
}

func (*policyCmd) Help() string {
	return `Makes a runtime policy for --policy, in a form that Keylime accepts too. It trusts its inputs: give it
a clean image or a good machine. Anything at all passes under a name that is excluded.

Examples:

	dendro policy --root /mnt/image -o policy.json
	dendro policy evidence.json update.deb --volatile -o policy.json
	dendro policy --dpkg --exclude '/srv/data/.*\.csv$' -o policy.json`
}

func (cmd *policyCmd) Run(c *console) error {
	cmd.sortInputs()
	if len(cmd.Log)+len(cmd.Root)+len(cmd.Deb) == 0 {
		return errors.New("give a root folder, a .deb, an IMA log, evidence or --dpkg\nSee `dendro policy --help`")
	}
	bar := &policybuild.Bar{Terminal: c.stderr}
	options, hidden := cmd.options(c, bar), 0
	shown := map[policybuild.Warning]int{}
	options.Warn = func(kind policybuild.Warning, text string) {
		if shown[kind]++; shown[kind] > maxWarnings && kind != policybuild.Modified {
			hidden++
			return
		}
		bar.Clear()
		fmt.Fprintln(c.stderr, "dendro: warning:", text)
	}
	b, err := policybuild.New(options)
	if err != nil {
		return fmt.Errorf("--exclude: %w", err)
	}
	err = cmd.gather(c, b)
	if bar.Clear(); err != nil {
		return c.orTamper(err)
	} else if hidden > 0 {
		fmt.Fprintf(c.stderr, "dendro: warning: %d more were left out\n", hidden)
	}
	if b.Names() == 0 {
		return errors.New("the inputs hold nothing to list")
	}
	if err := c.writeOutput(cmd.Output, b.Write); err != nil {
		return err
	}
	fmt.Fprintf(c.stderr, "Names listed: %d. Anything passes under a name that matches an exclude:\n", b.Names())
	for _, exclude := range b.Excludes() {
		fmt.Fprintf(c.stderr, "  %s\n", strings.Map(visible, exclude))
	}
	return nil
}

// visible keeps a pattern's backslashes, which sml.Text would double.
func visible(c rune) rune {
	if unicode.IsPrint(c) {
		return c
	}
	return unicode.ReplacementChar
}

// sortInputs gives each positional argument to the flag that its content suits.
func (cmd *policyCmd) sortInputs() {
	for _, path := range cmd.Inputs {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			cmd.Root = append(cmd.Root, path)
		} else if policybuild.IsDeb(path) {
			cmd.Deb = append(cmd.Deb, path)
		} else {
			cmd.Log = append(cmd.Log, path)
		}
	}
	if cmd.Dpkg && len(cmd.Root) == 0 {
		cmd.Root = []string{"/"}
	}
}

func (cmd *policyCmd) options(c *console, bar *policybuild.Bar) policybuild.Options {
	options := policybuild.Options{Excludes: cmd.Exclude, Volatile: *cmp.Or(cmd.Volatile, new(len(cmd.Root) > 0))}
	for _, name := range slices.Compact(cmd.Algorithm) {
		algorithm, _ := imalog.Algorithm(name) // The flag takes no other.
		options.Algorithms = append(options.Algorithms, algorithm)
	}
	if f, ok := c.stderr.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		options.Progress = bar.Update
	}
	if options.Output, _ = os.Stat(cmd.Output); cmd.Output == "-" {
		options.Output, _ = os.Stdout.Stat()
	}
	return options
}

func (cmd *policyCmd) gather(c *console, b *policybuild.Builder) error {
	for _, log := range cmd.Log {
		if _, err := parseInput(c, log, input.IMALog|input.Evidence, func(data []byte) (struct{}, error) { return struct{}{}, b.AddLog(data) }); err != nil {
			return err
		}
	}
	if err := b.AddDebs(c.ctx, cmd.Deb); err != nil {
		return err
	}
	add := b.AddRoot
	if cmd.Dpkg {
		add = b.AddDpkg
	}
	for _, root := range cmd.Root {
		if err := add(c.ctx, root); err != nil {
			return err
		}
	}
	return nil
}
