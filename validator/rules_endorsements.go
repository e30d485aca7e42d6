package validator

import (
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/validator/reference"
)

// ErrNotEndorsed says that [Wanted] has endorsements, and a reference that none of them names.
var ErrNotEndorsed = errors.New("no endorsement names this reference")

// endorsedSubtrees returns the subtrees of the endorsements, and checks that they
// cover the reference, which may be nil.
//
// Without this check, an attacker who can replace the reference could add files
// or excludes to it, although the user trusts only the signers. By removing the
// reference, the attacker could leave rules that judge no file at all.
func endorsedSubtrees(endorsements []*reference.Endorsement, ref *reference.Reference) ([]sml.Hash, error) {
	var subtrees, references []sml.Hash
	for _, e := range endorsements {
		subtrees, references = append(subtrees, e.Subtrees...), append(references, e.References...)
	}
	switch {
	case len(endorsements) == 0:
	case ref != nil && !slices.Contains(references, ref.Fingerprint()):
		return nil, fmt.Errorf("%w, whose fingerprint is %s", ErrNotEndorsed, ref.Fingerprint())
	case ref == nil && len(subtrees) == 0:
		return nil, errors.New("the endorsements name no subtree; give their reference too")
	}
	return subtrees, nil
}
