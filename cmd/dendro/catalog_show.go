package main

import (
	"strings"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/input"
)

type catalogShowCmd struct {
	Catalog string  `arg:"" help:"The catalog's file."`
	Query   *string `arg:"" optional:"" name:"digest-or-name" help:"A digest as [ALG:]HEX, or a file's name on the machine."`
	JSON    bool    `help:"Print JSON."`
}

func (*catalogShowCmd) Help() string {
	return `With a digest or a name, this lists the packages that have it, their sources, and who signed those.
The exit code is 1 if the catalog has no such file, or only revoked ones. With neither, it sums up the catalog.

Examples:

	dendro catalog show catalog.db
	dendro catalog show catalog.db /usr/bin/ls
	dendro catalog show catalog.db $(sha256sum < /usr/bin/ls | cut -c-64)`
}

func (cmd *catalogShowCmd) Run(c *console) error {
	s, err := store.Open(cmd.Catalog)
	if err != nil {
		return err
	}
	defer s.Close()
	view, err := s.View()
	if err != nil {
		return err
	}
	defer view.Close()
	if cmd.Query == nil {
		summary, err := report.SummarizeCatalog(view)
		if err != nil {
			return err
		}
		return printVerdict(c, cmd.JSON, summary, true, report.TellCatalog)
	}
	explanation, err := explainInCatalog(c, view, *cmd.Query)
	if err != nil {
		return err
	}
	answer := report.NewCatalogAnswer(*cmd.Query, explanation)
	return printVerdict(c, cmd.JSON, answer, answer.OK, report.TellCatalogAnswer)
}

// explainInCatalog refuses a mistyped digest, which as a name would just be unknown.
func explainInCatalog(c *console, view *store.View, query string) (store.Explanation, error) {
	if query != "" && (strings.Contains(query, "/") || !strings.Contains(query, ":") && !input.HasHash([]byte(query))) {
		e, err := view.ExplainName(query)
		if err == nil && e.Matches == nil && !strings.HasPrefix(query, "/") {
			c.warn("a name is a whole path, such as /usr/bin/ls")
		}
		return e, err
	}
	d, err := store.ParseDigest(query)
	if err != nil {
		return store.Explanation{}, err
	}
	e, err := view.ExplainDigest(d.Digest)
	if err == nil && e.Status == store.Unknown && !view.Has(d.Algorithm) {
		c.warn("the catalog holds no digests of %s", d.Algorithm)
	}
	return e, err
}
