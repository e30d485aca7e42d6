package validator

import (
	"slices"

	"example.com/dendro/sml"
)

// keptBoot is what check 11 found. It holds while the PCRs that it rests on keep their values.
type keptBoot struct {
	PCRs   []int    `json:"pcrs"`
	Digest sml.Hash `json:"digest"`
	// First is the leaf of IMA's first record, and Matched says that it is this boot's aggregate.
	First   sml.Hash `json:"first,omitzero"`
	Matched bool     `json:"matched,omitempty"`
	Faults  []Fault  `json:"faults,omitempty"`
	Limits  []string `json:"limits,omitempty"`
}

// watchedPCRs returns the PCRs on which check 11 depends. The policy may be nil.
func watchedPCRs(policy *BootPolicy) []int {
	pcrs := []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}
	if policy != nil {
		pcrs = append(pcrs, 11, 12, 13, 14)
		if policy.judgesPCR15() { // It grows all through a boot.
			pcrs = append(pcrs, 15)
		}
	}
	return pcrs
}

// covers reports whether evidence that has left out its logs is of the kept boot.
// Check 4 has tied its PCRs to the quote.
func (k *keptBoot) covers(e *sml.Evidence, first sml.Measurement) bool {
	return k != nil && (e.Boot == nil || len(e.Boot.Firmware) == 0) &&
		k.First == leafOf(first) && k.Digest == sml.DigestOfPCRs(e.PCRs, k.PCRs)
}

func (k *keptBoot) outcome(first sml.Measurement, o Options) booted {
	b := booted{faults: slices.Clone(k.Faults), judged: o.Rules.orNone().wanted.Boot != nil, kept: k}
	if b.judged && k.Matched && len(k.Faults) == 0 {
		b.settled = new(itemOf(first))
	}
	return b
}

func leafOf(m sml.Measurement) sml.Hash {
	if m == nil {
		return sml.Hash{}
	}
	return m.Leaf()
}

// keptBoot returns what the state has of check 11, unless a boot policy has judged
// that with the catalog as it was before.
func (s *State) keptBoot(rules *Rules) *keptBoot {
	if r := rules.orNone(); r.wanted.Boot != nil && r.view != nil && s.file.Catalog.generation != generationOf(r.view) {
		return nil
	}
	return s.file.Boot
}

// bootRequest tells the machine which boot the state has, if an audit goes on from it.
func (o Options) bootRequest(from *sml.Cursor) *sml.BootRequest {
	if from == nil || o.State.keptBoot(o.Rules) == nil {
		return &sml.BootRequest{}
	}
	return &sml.BootRequest{Known: slices.Clone(o.State.file.Boot.PCRs), Digest: o.State.file.Boot.Digest}
}
