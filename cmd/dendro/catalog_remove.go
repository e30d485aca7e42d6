package main

import (
	"errors"
	"fmt"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/catalog/update"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/sml"
)

type catalogRemoveCmd struct {
	Catalog      string `arg:"" help:"The catalog's file."`
	Source       string `arg:"" help:"A repository's name as dendro catalog show prints it, or words of the name that no other has."`
	KeepPackages bool   `xor:"fate" help:"Go on trusting the packages that were fetched from it."`
	DropPackages bool   `xor:"fate" help:"Stop trusting the packages for which nothing else vouches. This cannot be undone."`
}

func (*catalogRemoveCmd) Help() string {
	return `Updates then leave the repository alone. If the catalog has packages from this repository only, say what
becomes of them: keep them if machines still run them, and drop them if you distrust the publisher.

Examples:

	dendro catalog remove catalog.db bookworm-backports --keep-packages
	dendro catalog remove catalog.db 'https://apt.example.com stable main' --drop-packages`
}

func (cmd *catalogRemoveCmd) Run(c *console) (err error) {
	s, err := store.Edit(cmd.Catalog)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	source, err := update.FindSource(s, cmd.Source)
	if err != nil {
		return err
	}
	fate := store.Undecided
	if cmd.KeepPackages {
		fate = store.Keep
	} else if cmd.DropPackages {
		fate = store.Drop
	}
	own, err := s.RemoveSource(source.ID, fate)
	name, packages := sml.Text(source.Name), report.Count(own, "package")
	switch {
	case errors.Is(err, store.ErrUndecided):
		return fmt.Errorf("only %v vouches for %s; give --keep-packages to go on trusting what it shipped, or --drop-packages to stop", name, packages)
	case err != nil:
		return err
	case own == 0:
		fmt.Fprintf(c.stdout, "Removed %v.\n", name)
	case fate == store.Keep:
		fmt.Fprintf(c.stdout, "Removed %v, and kept %s, whose files still pass.\n", name, packages)
	default:
		fmt.Fprintf(c.stdout, "Removed %v, and dropped %s.\n", name, packages)
	}
	return nil
}
