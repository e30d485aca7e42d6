// Package bootpolicy decides whether a boot is a wanted one, and names the
// part that is not. docs/reference/boot-policy.md has the rules.
package bootpolicy

import (
	"crypto/x509"
	"errors"
	"io"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/boot/image"
	"example.com/dendro/sml"
)

// Policy says which boots are wanted.
type Policy struct{}

// Fault is a part of a boot that the policy does not allow.
type Fault struct {
	Part    string // such as "cmdline" or "pcr4"
	Digest  string // in hex, in the boot's bank; empty if no one event is at fault
	Detail  string // safe to print
	Missing bool
}

// Story is a boot as a person would tell it.
type Story struct {
	SecureBoot  *bool    // nil if no verified event says
	Authorities []string // the names that TrustAuthority takes
	Steps       []Step   // Secure Boot and its keys, firmware, loaders, kernel, initrd, command line, the rest
}

// Step is one part of a boot.
type Step struct {
	Part     string // as in a Fault, or "authority"
	PCR      int
	Digest   string // in hex; empty if the step sums up several events
	Text     string // safe to print
	Verified bool   // Text comes from data that hashes to the digest, and is not just the log's word
	Judged   bool   // a policy judges it by default
}

var errUnbuilt = errors.New("boot policies are not built yet")

// Title returns a part in words, such as "the command line".
func Title(part string) string { return part }

// New returns a policy that passes no boot.
func New() *Policy { return &Policy{} }

// Parse reads a boot policy, or Keylime's reference state.
func Parse([]byte) (*Policy, error) { return nil, errUnbuilt }

// Encode writes the policy.
func (p *Policy) Encode(io.Writer) error { return errUnbuilt }

// Fingerprint differs between policies that judge differently.
func (p *Policy) Fingerprint() sml.Hash { return sml.Hash{} }

// Learn makes the policy pass a boot.
func (p *Policy) Learn(*eventlog.Boot) error { return errUnbuilt }

// Allow announces a file. Call it after Learn.
func (p *Policy) Allow(image.File) error { return errUnbuilt }

// TrustAuthority trusts what the authority of this name signed in b.
func (p *Policy) TrustAuthority(*eventlog.Boot, string) error { return errUnbuilt }

// TrustCertificate trusts what this authority signed.
func (p *Policy) TrustCertificate(*x509.Certificate) error { return errUnbuilt }

// Judge returns what is wrong with a boot, and what the verdict leaves open.
func (p *Policy) Judge(*eventlog.Boot, func(digest []byte) bool) (faults []Fault, limits []string) {
	return []Fault{{Part: "firmware", Detail: errUnbuilt.Error()}}, nil
}

// Describe tells a boot.
func Describe(*eventlog.Boot) Story { return Story{} }
