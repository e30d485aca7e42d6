package validator

import (
	"cmp"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// outcome is what became of the items that did not pass by their content.
type judgement struct {
	faults map[treebuilder.Key]Fault
	// excused were executed, and passed under an exclude of the operator's.
	excused map[treebuilder.Key]Fault
	// passedAsData says that some were only read, and passed by their name.
	passedAsData bool
}

// decide is the judge's second round, and the only place where a file passes by
// its name. A name proves nothing: any user can mount a folder of their own over
// /var/log and run /var/log/a.log. So a file that was executed passes here only
// under an exclude that the operator wrote, and the verdict then lists it.
func (j *judge) decide() (judgement, error) {
	out := judgement{faults: map[treebuilder.Key]Fault{}, excused: map[treebuilder.Key]Fault{}, passedAsData: j.passedAsData}
	for key, s := range j.suspects {
		if a := j.settled; a != nil && !s.Executed && string(s.Name) == string(a.Name) && s.Digest == a.DigestText() {
			continue
		}
		passes, err := j.passesByName(s.Fault)
		switch {
		case err != nil:
			return out, err
		case !passes:
			out.faults[key] = s.Fault
		case s.Executed:
			out.excused[key] = s.Fault
		default:
			out.passedAsData = out.passedAsData || !isEmptyFile(s.Digest)
		}
	}
	return out, nil
}

func (j *judge) passesByName(f Fault) (bool, error) {
	switch name := []byte(f.Name); {
	case f.Reason == ReasonUnknownTemplate: // Its name is its template's, which no PCR covers.
		return false, nil
	case f.Executed:
		return j.rules.excludesCode(name)
	case f.Reason == ReasonNew && isEmptyFile(f.Digest):
		// Programs make empty files under random names, and those hold no code. A
		// known file that has been emptied is still a fault, as ReasonChanged.
		return true, nil
	case j.afterKexec && namesAnchor(name):
		return true, nil
	default:
		return j.rules.excludesData(name)
	}
}

// isEmptyFile takes a digest as ALGORITHM:HEX.
func isEmptyFile(digest string) bool {
	algorithm, text, _ := strings.Cut(digest, ":")
	empty := imalog.Sum(algorithm, nil)
	return empty != nil && text == hex.EncodeToString(empty)
}

// sorted returns the faults with the executed ones first.
func sorted(faults map[treebuilder.Key]Fault) []Fault {
	rank := func(f Fault) int {
		if f.Executed {
			return 0
		}
		return 1
	}
	compare := func(a, b Fault) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.Name, b.Name), cmp.Compare(a.Digest, b.Digest), cmp.Compare(a.Reason, b.Reason))
	}
	return slices.CompactFunc(slices.SortedFunc(maps.Values(faults), compare), func(a, b Fault) bool { return compare(a, b) == 0 })
}
