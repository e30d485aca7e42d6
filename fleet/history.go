package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/internal/cli/command"
)

type historyCmd struct {
	Name   string `arg:"" help:"The host's name."`
	Change string `arg:"" optional:"" help:"The ID of the change to export. Without it, export the latest that has evidence."`
	Output string `short:"o" placeholder:"FILE" help:"Export the evidence to this file, as a tar archive in gzip."`
	clientFlags
}

func (*historyCmd) Help() string {
	return `The archive has the evidence, the host's key, the rules and the script verify.sh, with which dendro verify
reaches the same verdict offline.

Examples:

	dendro-fleet history web1
	dendro-fleet history web1 42 -o web1.tar.gz && tar xzf web1.tar.gz && sh verify.sh`
}

// exported is what --json prints after an export.
type exported struct {
	Host   string `json:"host"`
	Change string `json:"change"`
	File   string `json:"file"`
}

func (cmd *historyCmd) Run(c *console) error {
	switch {
	case cmd.Output == "-" && cmd.JSON:
		return errors.New("the archive and the JSON cannot both go to stdout; give -o a file")
	case cmd.Output != "":
		return ask(c, &cmd.clientFlags, func(server *api.Client) (exported, error) { return cmd.export(c, server) },
			func(_ io.Writer, e exported) { say(c.stderr, "Exported change %s of %s.", e.Change, e.Host) })
	case cmd.Change != "":
		return errors.New("give -o, the file to export the change to")
	}
	return ask(c, &cmd.clientFlags, func(server *api.Client) (api.History, error) { return cmd.list(c, server) },
		func(_ io.Writer, all api.History) {
			table(c, "ID TIME STATE EVIDENCE FINDINGS", "The host has had no verdict.", all.Changes, func(change api.Change) []string {
				return []string{fmt.Sprint(change.ID), when(change.Time), change.State, yesNo(change.Evidence), cmp.Or(change.Trouble, gist(change.Findings))}
			})
		})
}

func (cmd *historyCmd) path() string { return "/v1/hosts/" + segment(cmd.Name) + "/history" }

func (cmd *historyCmd) list(c *console, server *api.Client) (all api.History, err error) {
	all.Changes, err = api.All(c.ctx, server, cmd.path(), nil, func(p api.History) ([]api.Change, string) { return p.Changes, p.Next })
	return all, err
}

func (cmd *historyCmd) export(c *console, server *api.Client) (exported, error) {
	e := exported{cmd.Name, cmd.Change, cmd.Output}
	if e.Change == "" {
		all, err := cmd.list(c, server)
		if err != nil {
			return e, err
		}
		i := slices.IndexFunc(all.Changes, func(change api.Change) bool { return change.Evidence })
		if i < 0 {
			return e, fmt.Errorf("no evidence of %s is on record", cmd.Name)
		}
		e.Change = fmt.Sprint(all.Changes[i].ID)
	}
	archive, err := server.Open(c.ctx, http.MethodGet, cmd.path()+"/"+segment(e.Change)+"/evidence", nil)
	if err != nil {
		return e, err
	}
	defer archive.Close()
	return e, command.Write(c.stdout, cmd.Output, func(w io.Writer) error {
		_, err := io.Copy(w, archive)
		return err
	})
}
