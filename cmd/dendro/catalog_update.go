package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/term"

	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/catalog/update"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/policybuild"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

type catalogUpdateCmd struct {
	Catalog     string   `arg:"" help:"The catalog's file."`
	Inputs      []string `arg:"" optional:"" name:"input" sep:"none" help:"Evidence, an IMA log, a firmware's event log or a run folder, or - for stdin."`
	MaxDownload uint32   `default:"2048" placeholder:"MIB" group:"source" help:"Fetch at most so many MiB for the files of any one input (default: ${default})."`
	fillFlags
}

func (*catalogUpdateCmd) Help() string {
	return `Refreshes the signed indexes of the catalog's repositories, and fetches the packages that have files
with the names of the inputs' unknown files. It also fetches the later versions of what the catalog holds.
A machine's names only choose among signed packages, so its evidence need not be verified first.

Each package is kept as soon as it has been checked, and judging may go on meanwhile. Files that stay
unknown are listed, and do not change the exit code.

Examples:

	dendro catalog update catalog.db evidence.json
	dendro catalog update catalog.db /sys/kernel/security/ima/binary_runtime_measurements
	dendro catalog update catalog.db`
}

func (cmd *catalogUpdateCmd) Run(c *console) error {
	if cmd.MaxDownload == 0 {
		return errors.New("--max-download must be at least 1")
	}
	s, err := store.Edit(cmd.Catalog)
	if err != nil {
		return err
	}
	return cmd.fill(c, s, "fetching", func(o update.Options) (*update.Result, error) {
		machines := make([]update.Machine, len(cmd.Inputs))
		for i, path := range cmd.Inputs {
			if machines[i], err = c.loadMachine(path); err != nil {
				return nil, err
			}
		}
		o.MaxDownload = int64(cmd.MaxDownload) << 20
		return update.Update(c.ctx, s, machines, o)
	})
}

// loadMachine takes a damaged input too, so that one machine cannot stop the update for all.
func (c *console) loadMachine(path string) (m update.Machine, err error) {
	var in *load.Input
	if info, statErr := os.Stat(path); statErr == nil && info.IsDir() {
		in, err = load.RunFolder(path)
		err = fileError(path, err)
	} else {
		in, err = parseInput(c, path, load.Logs|input.FirmwareLog, func(data []byte) (*load.Input, error) {
			if input.Mismatch(data, load.Logs) != nil && input.Mismatch(data, input.FirmwareLog) == nil {
				m.Firmware = data
				return &load.Input{}, nil
			}
			return load.Parse(data, load.Logs)
		})
	}
	if err != nil {
		return m, err
	} else if in.Damage != nil {
		c.warn("%v", fileError(path, in.Damage))
	}
	for place := range in.Log {
		if item := in.Item(place); item.Class == sml.ClassFile {
			item.Name, item.Digest = slices.Clone(item.Name), slices.Clone(item.Digest) // The rest of the input can go.
			m.Items = append(m.Items, item)
		}
	}
	if in.Evidence != nil && in.Evidence.Boot != nil {
		m.Firmware = in.Evidence.Boot.Firmware
	}
	return m, nil
}

// fillFlags are those of the commands that fill a catalog.
type fillFlags struct {
	AuthFile []string `sep:"none" placeholder:"FILE|DIR" group:"source" help:"Log in to repositories as this file in the format of netrc says, or the auth.conf files of a folder such as /etc/apt. May be repeated."`
	JSON     bool     `group:"output" help:"Print the result as JSON."`
}

// fill does the work with a progress bar, closes the catalog, and says what was done even if not all was.
func (f *fillFlags) fill(c *console, s *store.Store, verb string, work func(update.Options) (*update.Result, error)) error {
	options := update.Options{Client: &fetch.Client{}}
	if folder, err := os.UserCacheDir(); err == nil {
		options.Client.Cache = filepath.Join(folder, "dendro")
	}
	for _, path := range f.AuthFile {
		logins, err := fetch.ReadLogins(path)
		if err != nil {
			return errors.Join(err, s.Close())
		}
		options.Client.Logins = append(options.Client.Logins, logins...)
	}
	bar := &policybuild.Bar{Terminal: c.stderr, Verb: verb}
	if file, ok := c.stderr.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		options.Progress = bar.Update
	}
	result, err := work(options)
	bar.Clear()
	if err = errors.Join(err, s.Close()); result == nil {
		return err
	}
	return errors.Join(printVerdict(c, f.JSON, result, true, report.TellCatalogChange), err)
}
