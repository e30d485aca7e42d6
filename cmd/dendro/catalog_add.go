package main

import (
	"crypto"
	"errors"
	"slices"
	"strings"

	"example.com/dendro/internal/catalog/apt"
	"example.com/dendro/internal/catalog/fetch"
	"example.com/dendro/internal/catalog/pgp"
	"example.com/dendro/internal/catalog/rpm"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/catalog/update"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

type catalogAddCmd struct {
	Catalog    string   `arg:"" help:"The catalog's file, which is made if it does not exist."`
	Inputs     []string `arg:"" optional:"" name:"input" sep:"none" help:"A .deb, an .rpm, a folder, or an image as oci:DIR, docker-archive:FILE or docker://IMAGE."`
	Apt        []string `sep:"none" placeholder:"'URL SUITE COMPONENT...'" group:"source" help:"Trust this apt repository, given as in sources.list. May be repeated."`
	AptSources []string `sep:"none" placeholder:"FILE|DIR" group:"source" help:"Trust the apt repositories in this file of sources, or in a folder such as /etc/apt. May be repeated."`
	RPMRepo    []string `name:"rpm-repo" sep:"none" placeholder:"URL" group:"source" help:"Trust this RPM repository. May be repeated."`
	Keyring    []string `sep:"none" placeholder:"FILE" group:"source" help:"Accept only repositories that these OpenPGP keys signed (default for apt: the source's Signed-By, or else apt's own keys). May be repeated."`
	All        bool     `group:"source" help:"Fetch every package of the repositories, now and at each update."`
	Arch       []string `placeholder:"NAME" group:"source" help:"Read the packages of these Debian architectures, where a source names none (default: this machine's, and those that updates come across)."`
	Snapshot   bool     `name:"ignore-valid-until" group:"source" help:"Accept expired indexes from these apt repositories, as a snapshot has, now and at each update."`
	Platform   []string `placeholder:"OS/ARCH" group:"source" help:"Take only the images for these platforms, where a name stands for several (default: all for Linux)."`
	Algorithm  []string `aliases:"hash" enum:"sha1,sha224,sha256,sha384,sha512" placeholder:"NAME" group:"output" help:"Have a new catalog hash files with this algorithm, which must be the kernel's ima_hash (default: sha256). May be repeated."`
	fillFlags
}

func (*catalogAddCmd) Help() string {
	return `Whatever is added counts as good. Packages, folders and images are taken on your word. A repository
is taken on its signature, and only its index is fetched: dendro catalog update then fetches the
packages that machines turn out to need.

If anything is refused, the catalog stays as it was. Nothing from a package is run or unpacked to disk.

Examples:

	dendro catalog add catalog.db --apt-sources /etc/apt
	dendro catalog add catalog.db --apt 'https://apt.example.com stable main' --keyring key.asc --all
	dendro catalog add catalog.db app.deb dist/ docker://registry.example.com/app:1.2`
}

func (cmd *catalogAddCmd) Run(c *console) error {
	switch repositories := len(cmd.Apt) + len(cmd.AptSources) + len(cmd.RPMRepo); {
	case repositories+len(cmd.Inputs) == 0:
		return errors.New("give a catalog, and then a package, a folder, an image or a repository to add\nSee `dendro catalog add --help`")
	case repositories == 0 && (len(cmd.Keyring)+len(cmd.Arch) > 0 || cmd.All):
		return errors.New("--keyring, --arch and --all go with a repository; a package that you name is taken on your word")
	case cmd.Snapshot && len(cmd.Apt)+len(cmd.AptSources) == 0:
		return errors.New("--ignore-valid-until goes with --apt or --apt-sources")
	case len(cmd.RPMRepo) > 0 && len(cmd.Keyring) == 0:
		return errors.New("--rpm-repo needs --keyring, with the keys that sign the repository")
	}
	sources, err := cmd.sources(c)
	if err != nil {
		return err
	}
	var algorithms []crypto.Hash
	for _, name := range cmd.Algorithm {
		if algorithm, _ := imalog.Algorithm(name); !slices.Contains(algorithms, algorithm) { // The flag takes no other.
			algorithms = append(algorithms, algorithm)
		}
	}
	s, err := store.Create(cmd.Catalog, algorithms)
	if err != nil {
		return err
	}
	request := update.Request{Inputs: cmd.Inputs, Platforms: cmd.Platform, Sources: sources, Catalog: cmd.Catalog}
	return cmd.fill(c, s, "reading", func(o update.Options) (*update.Result, error) { return update.Add(c.ctx, s, request, o) })
}

func (cmd *catalogAddCmd) sources(c *console) (sources []store.Source, err error) {
	options := apt.Options{Architectures: cmd.Arch, IgnoreExpiry: cmd.Snapshot}
	for _, path := range cmd.Keyring {
		keys, err := pgp.ReadFile(path)
		if err != nil {
			return nil, err
		}
		options.Keyring = append(options.Keyring, keys...)
	}
	for _, line := range cmd.Apt {
		config, err := apt.ParseLine(line, options)
		if err != nil {
			return nil, fileError("--apt", err)
		}
		c.warnOfSecrets(config.URL)
		sources = append(sources, update.AptSource(config, cmd.All))
	}
	for _, path := range cmd.AptSources {
		configs, err := apt.ReadSources(path, options)
		if err != nil {
			return nil, err
		}
		for _, config := range configs {
			c.warnOfSecrets(config.URL)
			sources = append(sources, update.AptSource(config, cmd.All))
		}
	}
	for _, url := range cmd.RPMRepo {
		c.warnOfSecrets(url)
		sources = append(sources, update.RPMSource(rpm.Config{URL: url, Keyring: options.Keyring}, cmd.All))
	}
	return sources, nil
}

func (c *console) warnOfSecrets(url string) {
	name := sml.Text(fetch.Redact(url))
	if fetch.WithoutLogin(url) != url {
		c.warn("the catalog does not keep the login for %v, so `dendro catalog update` needs --auth-file", name)
	}
	if strings.Contains(url, "?") {
		c.warn("the catalog keeps the query in the URL of %v; if that is a secret, guard the catalog as one", name)
	}
}
