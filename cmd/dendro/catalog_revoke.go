package main

import (
	"errors"
	"fmt"
	"strings"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/sml"
)

type catalogRevokeCmd struct {
	Catalog string `arg:"" help:"The catalog's file."`
	Target  string `arg:"" name:"digest-or-package" help:"A digest as [ALG:]HEX, or PACKAGE=VERSION."`
}

func (*catalogRevokeCmd) Help() string {
	return `A machine that ran a revoked file fails, whatever else would pass it. Revoking a version of a package
revokes those of its files that no other package in the catalog has. A revocation cannot be undone.

Examples:

	dendro catalog revoke catalog.db liblzma5=5.6.0-0.2
	dendro catalog revoke catalog.db sha256:$bad`
}

func (cmd *catalogRevokeCmd) Run(c *console) (err error) {
	s, err := store.Edit(cmd.Catalog)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if i := strings.LastIndex(cmd.Target, "="); i >= 0 {
		return revokePackage(c, s, strings.TrimSpace(cmd.Target[:i]), strings.TrimSpace(cmd.Target[i+1:]))
	}
	d, err := store.ParseDigest(cmd.Target)
	if err != nil {
		return fmt.Errorf("%w; a package is given as PACKAGE=VERSION", err)
	}
	return revokeDigest(c, s, d)
}

func revokeDigest(c *console, s *store.Store, d store.Digest) error {
	if err := s.RevokeDigest(d.Digest); err != nil {
		return err
	}
	view, err := s.View()
	if err != nil {
		return err
	}
	defer view.Close()
	e, err := view.ExplainDigest(d.Digest)
	if err != nil {
		return err
	}
	if e.Matches == nil {
		fmt.Fprintf(c.stdout, "Revoked %v, which no package in the catalog has.\n", d)
		if !view.Has(d.Algorithm) {
			c.warn("the catalog holds no digests of %s, so this reaches only machines that hash with %[1]s", d.Algorithm)
		}
		return nil
	}
	m := e.Matches[0]
	fmt.Fprintf(c.stdout, "Revoked %v, which is %v of %v.\n", d, sml.Text(m.Name), sml.Text(m.Package.Name+"="+m.Package.Version))
	return nil
}

func revokePackage(c *console, s *store.Store, name, version string) error {
	if err := s.RevokePackage(name, version); err != nil {
		return err
	}
	view, err := s.View()
	if err != nil {
		return err
	}
	defer view.Close()
	reach, err := view.Reach(name, version)
	if err != nil {
		return err
	}
	target := sml.Text(name + "=" + version)
	if !reach.Held {
		others := ""
		if reach.Others != nil {
			others = fmt.Sprintf(" (it has %v)", sml.Text(strings.Join(reach.Others, ", ")))
		}
		fmt.Fprintf(c.stdout, "Revoked %v.\n", target)
		c.warn("the catalog does not hold this version%s, so no file is revoked until `dendro catalog add` or `update` brings it", others)
		return nil
	}
	fmt.Fprintf(c.stdout, "Revoked %v: %d of its %s.\n", target, reach.Revoked, report.Count(reach.Files, "file"))
	if reach.Revoked < reach.Files {
		fmt.Fprintln(c.stdout, "The others are empty, or the same in a package that is not revoked. To revoke one of them, give its digest.")
	}
	return nil
}
