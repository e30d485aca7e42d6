// Package pattern matches names against exclude patterns as Keylime does: they
// are Python regular expressions, anchored at the start only.
package pattern

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/dlclark/regexp2/v2"
)

// The limits on backtracking. Each match adds its allowance to the total, so
// that a long log does not run out merely by being long.
const (
	matchLimit = time.Second
	totalLimit = 20 * time.Second
	allowance  = 100 * time.Microsecond
)

// Set is a list of patterns. It is safe for concurrent use. A nil Set matches nothing.
type Set struct {
	rules []rule
	// left is the time that backtracking may still take, in nanoseconds.
	left atomic.Int64
}

// rule is one pattern, compiled for the engines that may have to run it.
type rule struct {
	source string
	// data marks a data pattern, and empty one that matches nothing because it
	// would match everything by mistake.
	data, empty bool
	// prefix starts every name that matches.
	prefix []byte
	// linear is nil if the pattern needs backtracking.
	linear *regexp.Regexp
	// backtracking is also set for a pattern with $, which in Python, unlike
	// in Go, matches before a last line break too.
	backtracking *regexp2.Regexp
}

// Compile returns the set of the patterns, or nil if there are none. Keylime
// puts each in a group and joins them, so group numbers run on through the list.
//
// An empty pattern, which [Check] refuses, matches nothing here: a stored policy
// that has one must still open.
func Compile(patterns []string) (*Set, error) {
	s, err := compile(patterns)
	for i := 0; err == nil && i < len(patterns); i++ {
		s.rules[i].empty = isEmpty(patterns[i])
	}
	return s, err
}

// Sources returns the patterns as they were given to [Compile].
func (s *Set) Sources() (patterns []string) {
	for i := 0; s != nil && i < len(s.rules); i++ {
		patterns = append(patterns, s.rules[i].source)
	}
	return patterns
}

// Empty returns the patterns that match nothing because they are empty.
func (s *Set) Empty() (patterns []string) {
	for i := 0; s != nil && i < len(s.rules); i++ {
		if s.rules[i].empty {
			patterns = append(patterns, s.rules[i].source)
		}
	}
	return patterns
}

func compile(patterns []string) (*Set, error) {
	if len(patterns) == 0 {
		return nil, nil
	}
	s := &Set{}
	s.left.Store(int64(totalLimit))
	groups := 0
	for _, source := range patterns {
		text := source
		if slices.Contains(unmarked, source) { // $ also matches before a last line break.
			text = strings.TrimSuffix(source, "$") + `\Z`
		}
		t, err := translate(text, groups+1)
		var r rule
		if err == nil {
			r, err = newRule(source, t)
		}
		if err != nil {
			return nil, fmt.Errorf("the pattern %.200q: %w", source, err)
		}
		groups += 1 + t.groups
		s.rules = append(s.rules, r)
	}
	return s, nil
}

func newRule(source string, t *translation) (rule, error) {
	r := rule{source: source, data: IsData(source), prefix: literalPrefix(strings.TrimPrefix(source, dataMark))}
	expression := `\A(?:` + string(t.out) + `)`
	if !t.backtracks {
		r.linear, _ = regexp.Compile(expression) // It refuses large counts, which the other engine takes.
	}
	if r.linear != nil && !t.dollar {
		return r, nil
	}
	var err error
	if r.backtracking, err = regexp2.Compile(expression); err != nil {
		return r, fmt.Errorf("is not supported: %.200q", err.Error())
	}
	r.backtracking.MatchTimeout = matchLimit
	return r, nil
}

// literalPrefix returns bytes that every match must start with.
func literalPrefix(source string) []byte {
	if strings.ContainsAny(source, "|#") {
		return nil
	}
	source = strings.TrimPrefix(source, "^")
	end := strings.IndexFunc(source, func(c rune) bool { return c > '~' || strings.ContainsRune(`\.^$*+?{[(`, c) })
	if end < 0 {
		return []byte(source)
	}
	return []byte(source[:max(end-1, 0)]) // The last character may be optional.
}

// Match reports whether a pattern matches at the start of name. A byte that is
// not UTF-8 counts as one character. Running out of time is an error.
func (s *Set) Match(name []byte) (bool, error) { return s.match(name, false) }

// MatchExecuted is Match without the data patterns.
func (s *Set) MatchExecuted(name []byte) (bool, error) { return s.match(name, true) }

func (s *Set) match(name []byte, executed bool) (bool, error) {
	if s == nil {
		return false, nil
	}
	for i := range s.rules {
		r := &s.rules[i]
		switch {
		case r.empty, executed && r.data, !bytes.HasPrefix(name, r.prefix):
		case r.linear != nil && (r.backtracking == nil || !bytes.HasSuffix(name, []byte{'\n'})):
			if r.linear.Match(name) {
				return true, nil
			}
		default:
			if matched, err := s.backtrack(r, name); matched || err != nil {
				return matched, err
			}
		}
	}
	return false, nil
}

func (s *Set) backtrack(r *rule, name []byte) (bool, error) {
	if s.left.Load() < 0 {
		return false, fmt.Errorf("the pattern %.200q took the patterns past their limit of %v in all; simplify it", r.source, totalLimit)
	}
	start := time.Now()
	matched, err := r.backtracking.MatchRunes(characters(name))
	s.left.Add(int64(allowance - time.Since(start)))
	switch {
	case errors.Is(err, regexp2.ErrBacktrackingStackLimit):
		return false, fmt.Errorf("the pattern %.200q needs too much memory for the name %.200q; simplify it", r.source, name)
	case err != nil:
		return false, fmt.Errorf("the pattern %.200q took more than %v on the name %.200q; simplify it", r.source, matchLimit, name)
	}
	return matched, nil
}

// firstStray stands for the byte 0 where that is not UTF-8, as in Python's names of files.
const firstStray = 0xdc00

// characters keeps bytes that are not UTF-8 apart, which Go's engine cannot.
func characters(name []byte) []rune {
	runes := make([]rune, 0, len(name))
	for len(name) > 0 {
		c, n := utf8.DecodeRune(name)
		if c == utf8.RuneError && n == 1 {
			c = firstStray + rune(name[0])
		}
		runes, name = append(runes, c), name[n:]
	}
	return runes
}
