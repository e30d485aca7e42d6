package validator

import (
	"cmp"
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"example.com/dendro/sml"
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
	// outdated and limits are the catalog's remarks.
	outdated []Outdated
	limits   findings
}

// decide is the judge's second round, and the only place where a file passes by
// its name. A name proves nothing: any user can mount a folder of their own over
// /var/log and run /var/log/a.log. So a file that was executed passes here only
// under an exclude that the operator wrote, and the verdict then lists it.
func (j *judge) decide() (judgement, error) {
	out := judgement{faults: map[treebuilder.Key]Fault{}, excused: map[treebuilder.Key]Fault{}, passedAsData: j.passedAsData}
	out.outdated, out.limits = j.catalog.remarks()
	for key, s := range j.doubts {
		if s.is(j.settled) && s.Reason != ReasonRevoked || s.is(j.waived) && s.Reason == ReasonNew {
			continue
		}
		fault, err := j.catalog.explain(key, s.Fault)
		if err != nil {
			return out, err
		}
		passes, err := j.passesByName(fault)
		switch {
		case err != nil:
			return out, err
		case !passes:
			out.faults[key] = fault
		case s.Executed:
			out.excused[key] = fault
		default:
			out.passedAsData = out.passedAsData || !isEmptyFile(s.Digest)
		}
	}
	return out, nil
}

// is reports whether s is this item, and was not executed. The item may be nil.
func (s *suspect) is(item *sml.Item) bool {
	return item != nil && !s.Executed && string(s.Name) == string(item.Name) && s.Digest == item.DigestText()
}

func (j *judge) passesByName(f Fault) (bool, error) {
	switch name := []byte(f.Name); {
	case f.Reason == ReasonRevoked:
		return false, nil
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
