package validator

import (
	"crypto"
	"slices"
	"strings"

	"example.com/dendro/internal/boot/eventlog"
	bootpolicy "example.com/dendro/internal/boot/policy"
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

// judge returns the faults of a boot. No exclude passes one.
func (p *BootPolicy) judge(b *eventlog.Boot) (faults []Fault, _ findings) {
	parts, limits := p.policy.Judge(b, nil)
	for _, part := range parts {
		fault := Fault{Name: sml.Text(bootPrefix + part.Part), Reason: ReasonChanged, Detail: sml.Text(part.Detail)}
		if part.Missing {
			fault.Reason = ReasonMissing
		}
		if part.Digest != "" {
			fault.Digest = bankName(b.Bank) + ":" + part.Digest
		}
		faults = append(faults, fault)
	}
	return faults, findings{limits: limits}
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
