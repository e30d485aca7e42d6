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

	"example.com/dendro/internal/catalog/oci"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/policybuild"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// maxWarnings is how many of the warnings that say what was left out are shown.
const maxWarnings = 20

type policyCmd struct {
	Inputs       []string `arg:"" optional:"" name:"input" help:"A root folder, a .deb, an .rpm, an image, a catalog, an IMA log, evidence, an allow list or a policy. Give - to read one of the last four from stdin."`
	Log          []string `sep:"none" placeholder:"FILE" group:"source" help:"List the files in this IMA log or evidence. May be repeated."`
	Root         []string `sep:"none" placeholder:"DIR" group:"source" help:"List the files of this root file system and of its initrds. May be repeated."`
	Deb          []string `sep:"none" placeholder:"FILE" group:"source" help:"List the files of this Debian package. May be repeated."`
	Dpkg         bool     `group:"source" help:"List only the files of the packages that are installed in --root, or else in /."`
	Platform     []string `placeholder:"linux/ARCH" group:"source" help:"Read only this platform of an image (default: every Linux platform). May be repeated."`
	excludeFlags `group:"exclude"`
	Volatile     *bool    `negatable:"" group:"exclude" help:"Add patterns as with --data for files that differ between machines, such as the machine ID and logs (default: on with a root folder or --dpkg)."`
	Algorithm    []string `default:"sha256" enum:"sha1,sha224,sha256,sha384,sha512" placeholder:"NAME" group:"output" help:"Hash files with this algorithm, which must be the kernel's ima_hash (default: ${default}). May be repeated."`
	Output       string   `short:"o" default:"-" placeholder:"FILE" group:"output" help:"Write the policy to this file (default: stdout)."`

	// These are the positional arguments that have no flag. files are logs and policies.
	files, rpms, images, catalogs []string
}

func (*policyCmd) Help() string {
	return `Makes a runtime policy for --policy, in a form that Keylime accepts too. Whatever the inputs hold will
count as good, so give it a clean image or a good machine. From an allow list or another policy, it
keeps the digests, the excludes and the keys. An image is written oci:DIR, docker-archive:FILE or
docker://IMAGE. What a catalog has revoked is left out, whichever input has it.

A log or evidence that disagrees with its own hashes is refused. The signature of evidence is not
checked here, so run dendro verify on it first.

A file that matches a pattern of --data or --volatile passes unless the agent saw it run. One that
matches --exclude or --exclude-from always passes. Keylime treats all these patterns like --exclude.

Examples:

	dendro policy --root /mnt/image -o policy.json
	dendro policy evidence.json update.deb --volatile -o policy.json
	dendro policy catalog.db docker://example.com/app:1 --volatile -o policy.json
	dendro policy --dpkg --data '/srv/data/.*\.csv\Z' -o policy.json
	dendro policy allowlist.txt --exclude-from excludes.txt -o policy.json`
}

func (cmd *policyCmd) Run(c *console) error {
	saveMemory()
	cmd.sortInputs()
	if len(cmd.Inputs)+len(cmd.Log)+len(cmd.Root)+len(cmd.Deb) == 0 {
		return errors.New("give a root folder, a package, an image, a catalog, an IMA log, evidence, an allow list or --dpkg\nSee `dendro policy --help`")
	}
	excludes, err := cmd.patterns(c)
	if err != nil {
		return err
	}
	bar := &policybuild.Bar{Terminal: c.stderr}
	options, hidden := cmd.options(c, bar, excludes), 0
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
		return err
	}
	defer b.Close()
	err = cmd.gather(c, b)
	if bar.Clear(); err != nil {
		return c.orTamper(err)
	} else if hidden > 0 {
		fmt.Fprintf(c.stderr, "dendro: warning: %d more were left out\n", hidden)
	}
	if b.Empty() {
		return errors.New("the inputs hold nothing to list")
	}
	if err := c.writeOutput(cmd.Output, b.Write); err != nil {
		return err
	}
	fmt.Fprintf(c.stderr, "Names listed: %d.\n", b.Names())
	if b.Keys() > 0 {
		fmt.Fprintf(c.stderr, "Keys whose signature passes a file under any name: %d.\n", b.Keys())
	}
	for _, name := range b.IgnoredKeyrings() {
		fmt.Fprintf(c.stderr, "Any key passes in the keyring %v.\n", sml.Text(name))
	}
	c.explainPatterns(b.Excludes())
	return nil
}

// explainPatterns lists the patterns of a new policy or reference by what they let pass.
func (c *console) explainPatterns(patterns []string) {
	list := func(data bool, heading string) {
		for _, p := range patterns {
			if pattern.IsData(p) == data {
				fmt.Fprintf(c.stderr, "%s  %s\n", heading, strings.Map(visible, p))
				heading = ""
			}
		}
	}
	list(true, "Under these data patterns any file passes, unless the agent saw it run. An IMA log alone cannot show that:\n")
	list(false, "Under these excludes anything passes, programs too, and any user can run one under such a name:\n")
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
		switch info, err := os.Stat(path); {
		case oci.Is(path):
			cmd.images = append(cmd.images, path)
		case err == nil && info.IsDir():
			cmd.Root = append(cmd.Root, path)
		case policybuild.IsDeb(path):
			cmd.Deb = append(cmd.Deb, path)
		case policybuild.IsRPM(path):
			cmd.rpms = append(cmd.rpms, path)
		case policybuild.IsCatalog(path):
			cmd.catalogs = append(cmd.catalogs, path)
		default:
			cmd.files = append(cmd.files, path)
		}
	}
	if cmd.Dpkg && len(cmd.Root) == 0 {
		cmd.Root = []string{"/"}
	}
}

func (cmd *policyCmd) options(c *console, bar *policybuild.Bar, excludes []string) policybuild.Options {
	options := policybuild.Options{Excludes: excludes, Volatile: *cmp.Or(cmd.Volatile, new(len(cmd.Root) > 0))}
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
	for i, path := range slices.Concat(cmd.files, cmd.Log) {
		want := load.LogsOrPolicy
		if i >= len(cmd.files) {
			want = load.Logs
		}
		in, err := c.loadWith(path, want, load.Set)
		if err != nil {
			return err
		} else if in.Policy != nil {
			err = b.AddPolicy(in.Policy)
		} else {
			err = b.AddLog(in)
		}
		if err != nil {
			return fileError(path, err)
		}
	}
	if err := b.AddDebs(c.ctx, cmd.Deb); err != nil {
		return err
	} else if err := b.AddRPMs(c.ctx, cmd.rpms); err != nil {
		return err
	}
	for _, reference := range cmd.images {
		if err := b.AddImage(c.ctx, reference, cmd.Platform); err != nil {
			return err
		}
	}
	for _, path := range cmd.catalogs {
		if err := b.AddCatalog(c.ctx, path); err != nil {
			return err
		}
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
