package main

// catalogCmd is the group of commands that keep a catalog. Each has a file of its own.
type catalogCmd struct {
	Add    catalogAddCmd    `cmd:"" help:"Add packages, folders, images or signed repositories."`
	Update catalogUpdateCmd `cmd:"" help:"Fetch the packages that explain what machines ran."`
	Show   catalogShowCmd   `cmd:"" help:"Sum up a catalog, or say why it trusts a file."`
	Revoke catalogRevokeCmd `cmd:"" help:"Make a file or a version of a package a fault."`
	Remove catalogRemoveCmd `cmd:"" help:"Take a repository out of a catalog."`
}

func (*catalogCmd) Help() string {
	return `A catalog holds the digests of the files that publishers shipped. Give it to attest, verify or replay
with --catalog, and a machine passes if it ran only such files, however often it upgrades itself.

Examples:

	dendro catalog add catalog.db --apt-sources /etc/apt
	dendro catalog update catalog.db evidence.json
	dendro catalog show catalog.db /usr/bin/ls`
}
