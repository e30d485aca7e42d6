package compare

import (
	"bytes"
	"slices"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Scope says what a comparison left out.
type Scope struct {
	// Excludes are the patterns that applied, and Excluded counts the
	// differences that they hid.
	Excludes []sml.Text `json:"excludes"`
	Excluded int        `json:"excluded"`

	patterns *pattern.Set
	// executed has the items that either input saw run, less its true anchors.
	executed map[treebuilder.Key]bool
}

func newScope(old, new *load.Input, excludes []string) (Scope, error) {
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(excludes, old.Excludes(), new.Excludes()))))
	patterns, err := pattern.Compile(all)
	s := Scope{Excludes: []sml.Text{}, patterns: patterns, executed: map[treebuilder.Key]bool{}}
	for _, text := range all {
		s.Excludes = append(s.Excludes, sml.Text(text))
	}
	for _, in := range []*load.Input{old, new} {
		for _, m := range in.All {
			if m.Kind() != sml.KindExec {
				continue
			}
			if item := load.Subject(m); !slices.ContainsFunc(in.Forest.Anchors, item.IsAnchor) {
				s.executed[item.Key()] = true
			}
		}
	}
	return s, err
}

// hides reports whether a difference among these items is left out, which
// takes a reason for each of them.
func (s *Scope) hides(items ...sml.Item) (bool, error) {
	byPattern := false
	for _, item := range items {
		if s.agentsOwn(item) {
			continue
		}
		match := s.patterns.Match
		if s.executed[item.Key()] {
			match = s.patterns.MatchExecuted
		}
		if excluded, err := match(item.Name); err != nil || !excluded {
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
// boots share. A program that only has the anchor's name is neither.
func (s *Scope) agentsOwn(item sml.Item) bool {
	return item.Class == sml.ClassNotice ||
		item.Class == sml.ClassFile && bytes.HasSuffix(item.Name, []byte("/"+sml.AnchorFile)) && !s.executed[item.Key()]
}
