package main

import (
	"crypto"
	"errors"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator"
	"example.com/dendro/validator/policy"
	"example.com/dendro/validator/reference"
)

// ruleFlags say which files are wanted. A file passes on any one ground.
type ruleFlags struct {
	Catalog     string   `placeholder:"CATALOG" group:"accept" help:"Accept the files that publishers shipped, as this catalog from dendro catalog add has them. What it has revoked never passes."`
	Reference   string   `placeholder:"FILE" group:"accept" help:"Accept the files in this reference, which dendro reference makes."`
	Policy      string   `placeholder:"FILE" group:"accept" help:"Accept the files in this Keylime runtime policy or sha256sum list."`
	PolicyKey   string   `placeholder:"FILE" group:"accept" help:"Refuse the policy unless it is in a DSSE envelope that this key signed."`
	Cert        []string `sep:"none" placeholder:"FILE" group:"accept" help:"Accept files that have an IMA signature by this certificate (PEM or DER). May be repeated."`
	Endorsement []string `sep:"none" placeholder:"FILE" group:"accept" help:"Accept the files that this endorsement from dendro sign covers. It needs --trust. May be repeated."`
	Trust       []string `sep:"none" placeholder:"FILE" group:"accept" help:"Trust the endorsements that this public key signed. A reference must then be endorsed too. May be repeated."`

	excludeFlags   `group:"exclude"`
	StrictExcludes bool `group:"exclude" help:"Never pass an executed file by its name, even if the policy or the reference excludes it."`

	KnownGood string `placeholder:"FILE" group:"speed" help:"Remember in this file the sets of files that have passed, and skip them on later runs."`
}

// rules reads what the flags name. The caller calls done, also after an error.
func (f *ruleFlags) rules(c *console) (_ *validator.Rules, done func(), err error) {
	return f.rulesWith(c, nil)
}

func (f *ruleFlags) rulesWith(c *console, boot *validator.BootPolicy) (_ *validator.Rules, done func(), err error) {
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
	if wanted.Excludes, err = f.patterns(c); err != nil {
		return nil, done, err
	}
	if wanted.Policy, err = f.policy(c); err != nil {
		return nil, done, err
	}
	if f.Reference != "" {
		in, err := c.load(f.Reference, input.Reference)
		if err != nil {
			return nil, done, err
		}
		wanted.Reference = in.Reference
	}
	if wanted.Endorsements, err = f.endorsements(c); err != nil {
		return nil, done, err
	}
	if f.Catalog != "" {
		if wanted.Catalog, err = validator.OpenCatalog(f.Catalog); err != nil {
			return nil, done, err
		}
	}
	if f.KnownGood != "" {
		if wanted.KnownGood, err = validator.OpenKnownGood(f.KnownGood); err != nil {
			return nil, done, fileError(f.KnownGood, err)
		}
	}
	rules, err := validator.NewRules(wanted)
	if errors.Is(err, validator.ErrNotEndorsed) {
		err = fileError(f.Reference, err)
	}
	return rules, done, err
}

func (f *ruleFlags) policy(c *console) (p *policy.Policy, err error) {
	var signer crypto.PublicKey
	if f.PolicyKey != "" {
		if f.Policy == "" {
			return nil, errors.New("--policy-key needs a --policy")
		}
		if signer, err = parseInput(c, f.PolicyKey, input.PublicKey|input.Certificate, reference.ParseSigner); err != nil {
			return nil, err
		}
	}
	if f.Policy != "" {
		p, err = parseInput(c, f.Policy, input.Policy, func(data []byte) (*policy.Policy, error) { return policy.Parse(data, signer) })
		if err != nil {
			return nil, err
		}
	}
	certified, err := parseInputs(c, f.Cert, input.PublicKey|input.Certificate, policy.ParseKeys)
	for _, keys := range certified {
		p = p.WithKeys(keys...)
	}
	return p, err
}

func (f *ruleFlags) endorsements(c *console) ([]*reference.Endorsement, error) {
	if (len(f.Trust) == 0) != (len(f.Endorsement) == 0) {
		return nil, errors.New("--trust and --endorsement go together")
	}
	trusted, err := parseInputs(c, f.Trust, input.PublicKey|input.Certificate, reference.ParseSigner)
	if err != nil {
		return nil, err
	}
	return parseInputs(c, f.Endorsement, input.Endorsement, func(data []byte) (*reference.Endorsement, error) {
		return reference.ParseEndorsement(data, trusted)
	})
}
