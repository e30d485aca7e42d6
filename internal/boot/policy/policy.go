// Package bootpolicy decides whether a boot is a wanted one, and names the
// part that is not. docs/reference/boot-policy.md has the rules.
//
// Whatever runs can extend any PCR with anything, so a rule must catch the
// first bad event whatever follows it. A rule looks at digests, and at data
// that hashes to its digest; withholding such data can only add faults. Types
// and other data choose a fault's name, never whether there is one.
package bootpolicy

import (
	"crypto"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"

	"example.com/dendro/sml"
)

// The parts of a boot. Whatever else is in a PCR is the part pcrN.
const (
	firmware   = "firmware"
	optionROM  = "option-rom"
	secureBoot = "secure-boot"
	mok        = "mok"
	loader     = "loader"
	uki        = "uki"
	kernel     = "kernel"
	initrd     = "initrd"
	cmdline    = "cmdline"

	// These two are in a policy, but are no fault's name.
	authority = "authority"
	separator = "separator"
)

type partFacts struct{ name, title string }

// parts is in the order in which a boot is told.
var parts = func() []partFacts {
	all := []partFacts{
		{secureBoot, "Secure Boot"}, {"PK", "the platform key"}, {"KEK", "the key exchange keys"},
		{"db", "the allowed signers"}, {"dbx", "the revocation list"}, {mok, "shim's machine owner keys"},
		{authority, "a signer"}, {firmware, "the firmware"}, {optionROM, "an option ROM"}, {loader, "a boot loader"},
		{uki, "the unified kernel image"}, {kernel, "the kernel"}, {initrd, "the initrd"}, {cmdline, "the command line"},
	}
	for pcr := range 16 {
		all = append(all, partFacts{rest(pcr), "PCR " + strconv.Itoa(pcr)})
	}
	return all
}()

func rest(pcr int) string { return "pcr" + strconv.Itoa(pcr) }

// rank is a part's place in parts, or -1.
func rank(part string) int {
	return slices.IndexFunc(parts, func(f partFacts) bool { return f.name == part })
}

// Title returns a part in words, such as "the command line".
func Title(part string) string {
	if i := rank(part); i >= 0 {
		return parts[i].title
	}
	return part
}

// The values of secure_boot and grub_files.
const (
	on, off, either = "on", "off", "any"

	filesListed, filesSecureBoot, filesAny = "listed", "secure-boot", "any"
)

var (
	defaultPCRs = []int{0, 2, 4, 7, 8, 9, 11, 12, 13, 14}
	banks       = []crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA512, crypto.SHA1}
)

// Policy says which boots are wanted. Judge may be called concurrently.
type Policy struct {
	pcrs        []int
	secureBoot  string // empty: only what digests lists
	sbat        string // the oldest level of shim's revocations
	authorities list   // the SHA-256 of certificates
	cmdlines    []template
	commands    []template
	grubFiles   string
	digests     map[string]list
	shapes      []shape

	// Keylime's reference state is a choice of policies, which have keylime set.
	choices []*Policy
	source  sml.Hash
	keylime *keylimeRules
}

// list maps digests to notes for the reader.
type list map[string]string

// shape has the parts that each PCR must show in one way of booting.
type shape [16][]string

// New returns a policy that passes no boot.
func New() *Policy {
	return &Policy{pcrs: defaultPCRs, grubFiles: filesSecureBoot, authorities: list{}, digests: map[string]list{}}
}

func (p *Policy) lists(part string, digest []byte) bool {
	_, ok := p.digests[part][string(digest)]
	return ok
}

func (p *Policy) add(part string, digest []byte, note string) {
	if len(digest) == 0 || p.lists(part, digest) {
		return
	}
	if p.digests[part] == nil {
		p.digests[part] = list{}
	}
	p.digests[part][string(digest)] = strings.TrimSpace(note)
}

// Banks returns the banks in which the policy has digests, the preferred one first.
func (p *Policy) Banks() []crypto.Hash {
	if p.choices != nil {
		return []crypto.Hash{crypto.SHA256}
	}
	sizes := map[int]bool{}
	for _, l := range p.digests {
		for digest := range l {
			sizes[len(digest)] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(banks), func(h crypto.Hash) bool { return !sizes[h.Size()] })
}

// Fingerprint differs between policies that judge differently.
func (p *Policy) Fingerprint() sml.Hash {
	if p.choices != nil {
		return p.source
	}
	return sha256.Sum256(p.text())
}

// Fault is a part of a boot that the policy does not allow.
type Fault struct {
	Part    string // such as "cmdline" or "pcr4"
	Digest  string // in hex, in the boot's bank; empty if no one event is at fault
	Detail  string // safe to print
	Missing bool
}

func toHex(digest []byte) string { return hex.EncodeToString(digest) }
