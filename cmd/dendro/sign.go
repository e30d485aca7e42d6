package main

import (
	"errors"
	"fmt"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/reference"
)

type signCmd struct {
	Reference string       `arg:"" optional:"" help:"The file from dendro reference, or - for stdin."`
	Key       string       `required:"" placeholder:"PEM" help:"Sign with this Ed25519, ECDSA or RSA private key. Give - to read it from stdin."`
	Output    string       `short:"o" required:"" placeholder:"FILE" help:"Write the endorsement to this file, or to stdout for -."`
	Subtree   []prefixFlag `sep:"none" placeholder:"PREFIX" help:"Endorse only this subtree of the reference, as HEX/BITS. May be repeated."`
	Node      []hashFlag   `sep:"none" placeholder:"HASH" help:"Endorse the inventory node with this hash. May be repeated."`
	EveryNode bool         `help:"Also endorse every node below, so that a machine passes with any subset of the files."`
}

func (*signCmd) Help() string {
	return `Writes an endorsement, which is a signed statement that some files are good. It holds hashes and no
names. A reference keeps its files in a hash tree, and whoever trusts your key accepts all the files
below a node that you endorse.

For a whole reference, dendro endorses the root of the tree and the reference's fingerprint, which
also covers its excludes. The root alone matches only a machine that measured exactly those files.
With --every-node, any of the files passes, even for someone who does not have the reference.

Examples:

	openssl genpkey -algorithm ed25519 -out vendor.key
	openssl pkey -in vendor.key -pubout -out vendor.pem
	dendro sign good.ref --key vendor.key --every-node -o good.json
	dendro sign good.ref --key vendor.key --subtree a0/3 -o part.json`
}

func (cmd *signCmd) Run(c *console) error {
	switch {
	case cmd.Reference != "":
	case len(cmd.Subtree) > 0 || cmd.EveryNode:
		return errors.New("--subtree and --every-node need a reference")
	case len(cmd.Node) == 0:
		return errors.New("there is nothing to endorse; give a reference or --node")
	}
	key, err := parseInput(c, cmd.Key, input.PrivateKey, reference.ParsePrivateKey)
	if err != nil {
		return err
	}
	var endorsement reference.Endorsement
	for _, node := range cmd.Node {
		endorsement.Subtrees = append(endorsement.Subtrees, sml.Hash(node))
	}
	if cmd.Reference != "" {
		if err := cmd.addReference(c, &endorsement); err != nil {
			return err
		}
	}
	signed, err := endorsement.Sign(key)
	if err != nil {
		return err
	}
	err = c.writeBytes(cmd.Output, signed)
	if err == nil {
		fmt.Fprintf(c.stderr, "Wrote an endorsement\n  references: %d, subtrees: %d\n", len(endorsement.References), len(endorsement.Subtrees))
	}
	return err
}

func (cmd *signCmd) addReference(c *console, e *reference.Endorsement) error {
	ref, err := parseInput(c, cmd.Reference, input.Reference, reference.Parse)
	if err != nil {
		return err
	}
	prefixes := cmd.Subtree
	if len(prefixes) == 0 {
		prefixes, e.References = []prefixFlag{{}}, []sml.Hash{ref.Fingerprint()}
	}
	for _, prefix := range prefixes {
		hashes, err := ref.Subtree(treebuilder.Prefix(prefix), cmd.EveryNode)
		if err != nil {
			return fileError(cmd.Reference, err)
		}
		e.Subtrees = append(e.Subtrees, hashes...)
	}
	return nil
}
