package ruleflags

import (
	"crypto"
	"errors"
	"io"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
	"example.com/dendro/validator/reference"
)

// Source reads the files that flags name. Each error of a read names the file.
type Source interface {
	// File returns the content of a file of the wanted kinds.
	File(path string, want input.Kind) ([]byte, error)
	// Stream lets read take what it needs of a file.
	Stream(path string, read func(io.Reader) error) error
	Reference(path string) (*reference.Reference, error)
	// Policy is [policy.Parse] for a file.
	Policy(path string, signer crypto.PublicKey) (*policy.Policy, error)
	// Named puts a file's name before an error that is not nil.
	Named(path string, err error) error
	// Warn tells of a likely slip.
	Warn(format string, args ...any)
}

func parseFile[T any](from Source, path string, want input.Kind, parse func([]byte) (T, error)) (value T, err error) {
	data, err := from.File(path, want)
	if err != nil {
		return value, err
	}
	value, err = parse(data)
	return value, from.Named(path, err)
}

func parseFiles[T any](from Source, paths []string, want input.Kind, parse func([]byte) (T, error)) (values []T, err error) {
	values = make([]T, len(paths))
	for i, path := range paths {
		if values[i], err = parseFile(from, path, want, parse); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// Read returns nil if no boot policy is named.
func (b *Boot) Read(from Source) (*validator.BootPolicy, error) {
	if b.BootPolicy == "" {
		return nil, nil
	}
	return parseFile(from, b.BootPolicy, input.BootPolicy, validator.ParseBootPolicy)
}

// Rules reads what the flags name. The boot policy may be nil, and the path of the
// known-good subtrees empty. The caller calls done, also after an error.
func (f *Files) Rules(from Source, boot *validator.BootPolicy, knownGood string) (_ *validator.Rules, done func(), err error) {
	wanted := validator.Wanted{StrictExcludes: f.StrictExcludes, Boot: boot}
	done = func() {
		if wanted.Reference != nil {
			_ = wanted.Reference.Close() // It was only read.
		}
		if wanted.Catalog != nil {
			_ = wanted.Catalog.Close() // It was only read.
		}
		if wanted.KnownGood != nil {
			_ = wanted.KnownGood.Close() // All that was written has been committed.
		}
	}
	if wanted.Excludes, err = f.Patterns(from); err != nil {
		return nil, done, err
	}
	if wanted.Policy, err = f.policy(from); err != nil {
		return nil, done, err
	}
	if f.Reference != "" {
		if wanted.Reference, err = from.Reference(f.Reference); err != nil {
			return nil, done, err
		}
	}
	if wanted.Endorsements, err = f.endorsements(from); err != nil {
		return nil, done, err
	}
	if f.Catalog != "" {
		if wanted.Catalog, err = validator.OpenCatalog(f.Catalog); err != nil {
			return nil, done, err
		}
	}
	if knownGood != "" {
		if wanted.KnownGood, err = validator.OpenKnownGood(knownGood); err != nil {
			return nil, done, from.Named(knownGood, err)
		}
	}
	rules, err := validator.NewRules(wanted)
	if errors.Is(err, validator.ErrNotEndorsed) {
		err = from.Named(f.Reference, err)
	}
	return rules, done, err
}

func (f *Files) policy(from Source) (p *policy.Policy, err error) {
	var signer crypto.PublicKey
	if f.PolicyKey != "" {
		if f.Policy == "" {
			return nil, errors.New("--policy-key needs a --policy")
		}
		if signer, err = parseFile(from, f.PolicyKey, input.PublicKey|input.Certificate, reference.ParseSigner); err != nil {
			return nil, err
		}
	}
	if f.Policy != "" {
		if p, err = from.Policy(f.Policy, signer); err != nil {
			return nil, err
		}
	}
	certified, err := parseFiles(from, f.Cert, input.PublicKey|input.Certificate, policy.ParseKeys)
	for _, keys := range certified {
		p = p.WithKeys(keys...)
	}
	return p, err
}

func (f *Files) endorsements(from Source) ([]*reference.Endorsement, error) {
	if (len(f.Trust) == 0) != (len(f.Endorsement) == 0) {
		return nil, errors.New("--trust and --endorsement go together")
	}
	trusted, err := parseFiles(from, f.Trust, input.PublicKey|input.Certificate, reference.ParseSigner)
	if err != nil {
		return nil, err
	}
	return parseFiles(from, f.Endorsement, input.Endorsement, func(data []byte) (*reference.Endorsement, error) {
		return reference.ParseEndorsement(data, trusted)
	})
}
