// Package policy decides whether a measured file is wanted. It reads Keylime's
// runtime policies and the output of sha256sum, and checks IMA file signatures.
//
// A program needs only [Parse] or [ReadFile], and gives the [Policy] to validator.NewRules.
// To accept signed files too, it adds the result of [ParseKeys] with [Policy.WithKeys].
package policy

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
)

// Policy says which files and buffers are wanted. It does not change, and is
// safe for concurrent use. A nil Policy wants nothing.
type Policy struct {
	files, keyrings, buffers table
	excludes                 *pattern.Set
	ignoredKeyrings          []string
	keys                     []Key
	// deviceMapper says that there is a dm_policy.
	deviceMapper bool
	// unchecked says that the policy came with a signature that was not checked.
	unchecked bool
	// source is a hash of the text that the rules were read from.
	source [sha256.Size]byte
}

// Parse reads a Keylime runtime policy, one in a DSSE envelope, or the output of
// sha256sum and its kin. If signer is not nil, it accepts only an envelope that
// this key has signed. The policy keeps no reference to data, which may be in
// gzip or UTF-16, or have a shell prompt around it.
func Parse(data []byte, signer crypto.PublicKey) (*Policy, error) {
	return input.Parse(data, input.Policy, func(text []byte) (*Policy, error) { return parseText(text, signer) })
}

// ReadFile is [Parse] for a file. Of a plain runtime policy it holds only a small
// part of the text at a time, and so needs less than half the memory.
func ReadFile(path string, signer crypto.PublicKey) (*Policy, error) {
	if signer == nil {
		if p, ok := scanFile(path); ok {
			return p, nil
		}
	}
	data, err := input.ReadFile(path, input.Policy)
	if err != nil {
		return nil, err
	}
	return Parse(data, signer)
}

func parseText(data []byte, signer crypto.PublicKey) (p *Policy, err error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, errors.New("the file is empty; want a Keylime runtime policy or the output of sha256sum")
	}
	var signed *envelope
	data, isJSON := input.JSON(data)
	if isJSON {
		p, signed, err = parseRuntime(data)
	} else {
		p, err = parseSums(input.Lines(data))
	}
	switch {
	case err != nil:
		return nil, err
	case signed != nil:
		return signed.open(signer)
	case signer != nil:
		return nil, errors.New("a key was given for the policy, but it is not signed; want a DSSE envelope")
	}
	p.source = sha256.Sum256(data)
	return p, nil
}

// orEmpty lets a nil Policy stand for one with no rules.
func (p *Policy) orEmpty() *Policy {
	if p == nil {
		return &Policy{}
	}
	return p
}

// WithKeys returns a policy that also passes the files that these keys signed.
func (p *Policy) WithKeys(keys ...Key) *Policy {
	wider := *p.orEmpty()
	wider.keys = slices.Concat(wider.keys, keys)
	return &wider
}

// Fingerprint is equal for two policies only if they give the same outcomes.
//
// Deprecated: Only dendro itself needs this.
func (p *Policy) Fingerprint() sml.Hash {
	p = p.orEmpty()
	var keys []string
	for _, k := range p.keys {
		keys = append(keys, fmt.Sprintf("%08x %x", k.id, k.info))
	}
	slices.Sort(keys)
	return sha256.Sum256(fmt.Appendf(nil, "dendro policy 1 %x %q", p.source, slices.Compact(keys)))
}

// Limits returns sentences that a verdict under this policy should carry.
func (p *Policy) Limits() (limits []string) {
	if p = p.orEmpty(); p.unchecked {
		limits = append(limits, "The policy's DSSE signature was not checked, because no key was given for it.")
	}
	if p.deviceMapper {
		limits = append(limits, "The policy's dm_policy is not applied: every device-mapper record is a fault.")
	}
	for _, exclude := range p.excludes.Empty() {
		limits = append(limits, fmt.Sprintf("The policy's exclude %.80q is empty and would pass every name, so it was left out.", exclude))
	}
	return append(limits, p.leftOutKeys()...)
}

// UsesSignatures reports whether a file's signature can change its outcome.
//
// Deprecated: Only dendro itself needs this.
func (p *Policy) UsesSignatures() bool { return p != nil && len(p.keys) > 0 || p.LearnsKeys() }

// LearnsKeys reports whether a keyring record in a log can add a key.
//
// Deprecated: Only dendro itself needs this.
func (p *Policy) LearnsKeys() bool {
	return p != nil && p.keyrings.names > 0 && !slices.Contains(p.ignoredKeyrings, "*")
}

// Excludes reports whether one of the policy's patterns matches name. It fails
// if a pattern runs out of time.
//
// Deprecated: Only dendro itself needs this.
func (p *Policy) Excludes(name []byte) (bool, error) {
	return p.orEmpty().excludes.Match(name)
}

// ExcludesExecuted is Excludes for a file that was executed, which no data
// pattern covers. Those start with (?#data).
//
// Deprecated: Only dendro itself needs this.
func (p *Policy) ExcludesExecuted(name []byte) (bool, error) {
	return p.orEmpty().excludes.MatchExecuted(name)
}

// HasExcludes reports whether anything can pass by its name alone.
//
// Deprecated: Only dendro itself needs this.
func (p *Policy) HasExcludes() bool { return p != nil && p.excludes != nil }

func (p *Policy) ignoresKeyring(name []byte) bool {
	return slices.ContainsFunc(p.ignoredKeyrings, func(ignored string) bool { return ignored == "*" || ignored == string(name) })
}
