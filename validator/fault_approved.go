package validator

import (
	"strings"

	"example.com/dendro/treebuilder"
)

// approve sets apart the faults that have one of these digests. It leaves out as it
// is: a state keeps them as faults, and so an approval can be withdrawn.
func (out judgement) approve(digests []string) (faults, approved map[treebuilder.Key]Fault) {
	if len(digests) == 0 || len(out.faults) == 0 {
		return out.faults, nil
	}
	given := make(map[string]bool, len(digests))
	for _, digest := range digests {
		given[digest] = true
	}
	faults, approved = map[treebuilder.Key]Fault{}, map[treebuilder.Key]Fault{}
	for key, f := range out.faults {
		if given[f.Digest] && canBeApproved(f) {
			approved[key] = f
		} else {
			faults[key] = f
		}
	}
	return faults, approved
}

// canBeApproved wants a digest that stands for the file's content. Zeros do not:
// the kernel logs them for any file that it could not read.
func canBeApproved(f Fault) bool {
	switch _, digits, _ := strings.Cut(f.Digest, ":"); f.Reason {
	case ReasonNew, ReasonChanged, ReasonBadSignature, ReasonUnknownSigner:
		return strings.Trim(digits, "0") != ""
	default:
		return false
	}
}
