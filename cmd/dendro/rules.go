package main

import (
	"crypto"
	"io"

	"example.com/dendro/internal/cli/ruleflags"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
	"example.com/dendro/validator/reference"
)

// ruleFlags say which files are wanted.
type ruleFlags struct {
	ruleflags.Files
	KnownGood string `placeholder:"FILE" group:"speed" help:"Remember in this file the sets of files that have passed, and skip them on later runs."`
}

// rules reads what the flags name. The caller calls done, also after an error.
func (f *ruleFlags) rules(c *console) (_ *validator.Rules, done func(), err error) {
	return f.Rules(ruleSource{c}, nil, f.KnownGood)
}

// excludeFlags are embedded by each command that lets files pass by their names.
type excludeFlags struct{ ruleflags.Excludes }

func (f *excludeFlags) patterns(c *console) ([]string, error) { return f.Patterns(ruleSource{c}) }

// ruleSource reads the files of rules as all other inputs are read.
type ruleSource struct{ c *console }

func (s ruleSource) File(path string, want input.Kind) ([]byte, error) {
	return parseInput(s.c, path, want, func(data []byte) ([]byte, error) { return data, nil })
}

func (s ruleSource) Stream(path string, read func(io.Reader) error) error {
	_, err := streamInput(s.c, path, func(r io.Reader) (struct{}, error) { return struct{}{}, read(r) })
	return err
}

func (s ruleSource) Reference(path string) (*reference.Reference, error) {
	in, err := s.c.load(path, input.Reference)
	if err != nil {
		return nil, err
	}
	return in.Reference, nil
}

func (s ruleSource) Policy(path string, signer crypto.PublicKey) (*policy.Policy, error) {
	return consume(s.c, path, func(stdin io.Reader) (*policy.Policy, error) {
		if stdin == nil {
			return policy.ReadFile(path, signer)
		}
		data, err := input.Read(stdin, input.Policy)
		if err != nil {
			return nil, err
		}
		return policy.Parse(data, signer)
	})
}

func (ruleSource) Named(path string, err error) error { return fileError(path, err) }

func (s ruleSource) Warn(format string, args ...any) { s.c.warn(format, args...) }

// digestFlag is a value of --approve.
type digestFlag string

// UnmarshalText reads ALGORITHM:HEX, or the digits alone.
func (d *digestFlag) UnmarshalText(text []byte) error {
	digest, err := ruleflags.ParseDigest(string(text))
	*d = digestFlag(digest)
	return err
}
