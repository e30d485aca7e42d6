package validator

import (
	"cmp"
	"crypto"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"sync"

	"example.com/dendro/internal/boot/eventlog"
	bootpolicy "example.com/dendro/internal/boot/policy"
	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/sml"
)

// bootPrefix starts the name of a fault in the boot. The part follows.
const bootPrefix = "boot:"

// BootPolicy says which firmware, loaders, kernels and command lines are wanted.
type BootPolicy struct{ policy bootpolicy.Policy }

// ParseBootPolicy reads what `dendro boot -o` wrote, or Keylime's reference state.
func ParseBootPolicy(data []byte) (*BootPolicy, error) {
	p, err := bootpolicy.Parse(data)
	if err != nil {
		return nil, err
	}
	return &BootPolicy{*p}, nil
}

// judge returns the faults of a boot. No exclude passes one. The catalog may be nil.
func (p *BootPolicy) judge(b *eventlog.Boot, catalog *store.View) (faults []Fault, _ findings, err error) {
	var shipped func([]byte) bool
	if catalog != nil {
		faults = revokedParts(b, catalog)
		shipped = func(digest []byte) bool {
			yes, failed := catalog.Shipped(digest)
			err = cmp.Or(err, failed)
			return yes
		}
	}
	revoked := slices.Clip(faults)
	parts, limits := p.policy.Judge(b, shipped)
	for _, part := range parts {
		fault := Fault{Name: sml.Text(bootPrefix + part.Part), Reason: ReasonChanged, Detail: sml.Text(part.Detail)}
		if part.Missing {
			fault.Reason = ReasonMissing
		}
		if part.Digest != "" {
			fault.Digest = bankName(b.Bank) + ":" + part.Digest
		}
		if !slices.ContainsFunc(revoked, func(r Fault) bool { return r.Digest == fault.Digest }) {
			faults = append(faults, fault)
		}
	}
	return faults, findings{limits: limits}, err
}

// revokedParts returns a fault for each revoked digest in the PCRs that hold code.
// It does not matter whether the policy lists it, or Secure Boot ran it.
func revokedParts(b *eventlog.Boot, catalog *store.View) (faults []Fault) {
	steps := sync.OnceValue(func() []bootpolicy.Step { return bootpolicy.Describe(b).Steps })
	seen := map[string]bool{}
	for _, pcr := range []int{2, 4, 9, 11} {
		for _, e := range b.PCRs[pcr] {
			digest := hex.EncodeToString(e.Digests[b.Bank])
			if !b.Known[pcr] || seen[digest] || !catalog.IsRevoked(e.Digests[b.Bank]) {
				continue
			}
			seen[digest] = true
			part := fmt.Sprint("pcr", pcr)
			if i := slices.IndexFunc(steps(), func(s bootpolicy.Step) bool { return s.Digest == digest }); i >= 0 {
				part = steps()[i].Part
			}
			faults = append(faults, Fault{
				Name: sml.Text(bootPrefix + part), Digest: bankName(b.Bank) + ":" + digest, Reason: ReasonRevoked, Detail: "the catalog has revoked it",
			})
		}
	}
	return faults
}

// judgesPCR15 asks whether it makes a difference to the policy that PCR 15 does not replay.
func (p *BootPolicy) judgesPCR15() bool {
	b := new(eventlog.Log).Unchecked(crypto.SHA256)
	with, _ := p.policy.Judge(b, nil)
	b.Known[15] = false
	without, _ := p.policy.Judge(b, nil)
	return !slices.Equal(with, without)
}

func bankName(bank crypto.Hash) string {
	return strings.ToLower(strings.Replace(bank.String(), "SHA-", "SHA", 1))
}
