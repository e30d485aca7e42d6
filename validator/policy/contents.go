package policy

import (
	"iter"
	"slices"
)

// Contents is what a policy holds, for a program that writes another from it.
//
// Deprecated: Only dendro itself needs this.
type Contents struct {
	// Files, Keyrings and Buffers yield each name once for each of its digests,
	// in no order. The bytes are the policy's own, and must not be changed.
	Files, Keyrings, Buffers  iter.Seq2[[]byte, []byte]
	Excludes, IgnoredKeyrings []string
	// Keys yields each key's DER SubjectPublicKeyInfo, after the number by which
	// signatures name it.
	Keys iter.Seq2[uint32, []byte]
}

// Contents returns the policy's rules. [Policy.Limits] tells of any that it lacks.
//
// Deprecated: Only dendro itself needs this.
func (p *Policy) Contents() Contents {
	p = p.orEmpty()
	return Contents{
		Files: p.files.all, Keyrings: p.keyrings.all, Buffers: p.buffers.all,
		Excludes: p.excludes.Sources(), IgnoredKeyrings: slices.Clone(p.ignoredKeyrings),
		Keys: func(yield func(uint32, []byte) bool) {
			for _, k := range p.keys {
				if !yield(k.id, k.info) {
					return
				}
			}
		},
	}
}
