package compare

import (
	"bytes"
	"slices"

	"example.com/dendro/internal/pattern"
	"example.com/dendro/sml"
)

// Scope says what a comparison left out.
type Scope struct {
	// Excludes are the patterns that applied, and Excluded counts the
	// differences that they hid.
	Excludes []sml.Text `json:"excludes"`
	Excluded int        `json:"excluded"`

	patterns *pattern.Set
}

func newScope(excludes ...[]string) (Scope, error) {
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(excludes...))))
	patterns, err := pattern.Compile(all)
	s := Scope{Excludes: []sml.Text{}, patterns: patterns}
	for _, text := range all {
		s.Excludes = append(s.Excludes, sml.Text(text))
	}
	return s, err
}

// hides reports whether a difference among these items is left out, which
// takes a reason for each of them.
func (s *Scope) hides(items ...sml.Item) (bool, error) {
	byPattern := false
	for _, item := range items {
		if agentsOwn(item) {
			continue
		}
		if excluded, err := s.patterns.Match(item.Name); err != nil || !excluded {
			return false, err
		}
		byPattern = true
	}
	if byPattern {
		s.Excluded++
	}
	return true, nil
}

// agentsOwn reports whether an item is a notice or an anchor, which no two
// boots share.
func agentsOwn(item sml.Item) bool {
	return item.Class == sml.ClassNotice || item.Class == sml.ClassFile && bytes.HasSuffix(item.Name, []byte("/"+sml.AnchorFile))
}
