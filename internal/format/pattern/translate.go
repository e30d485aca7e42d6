package pattern

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// translation rewrites Python's syntax in the part of it that both engines
// read alike. Nothing is passed on unread, since each engine gives a meaning of
// its own to text that Python takes literally or refuses.
type translation struct {
	rest string
	out  []byte
	// backtracks says that Go's engine lacks something that out uses.
	backtracks bool
	dollar     bool

	// outer is the number of the group that Keylime puts round this pattern.
	outer, groups int
	names         map[string]int
	open          []group
	mode          mode
	// atom is where the thing that a quantifier would repeat starts in out, or -1.
	atom int
}

// mode holds the flags that the translation applies itself.
type mode struct{ verbose, ascii bool }

type group struct {
	start, number int
	outside       mode
}

const maxNesting = 200

var (
	quantifier  = regexp.MustCompile(`^(?:[*+?]|\{(?:\d+|(\d*),(\d*))\})`)
	flagGroup   = regexp.MustCompile(`^\?([aimsux]*)(?:-([imsx]+))?([:)])`)
	namedGroup  = regexp.MustCompile(`^\?P<([A-Za-z_[:^ascii:]][\w[:^ascii:]]*)>`)
	namedRef    = regexp.MustCompile(`^\?P=([A-Za-z_[:^ascii:]][\w[:^ascii:]]*)\)`)
	conditional = regexp.MustCompile(`^\?\(([\w[:^ascii:]]+)\)`)
	assertion   = regexp.MustCompile(`^\?(?:[=!>]|<[=!])`)
	comment     = regexp.MustCompile(`^\?#[^)]*\)`)
)

func translate(source string, outer int) (*translation, error) {
	if !utf8.ValidString(source) {
		return nil, errors.New("is not UTF-8; write . for such a byte")
	}
	t := &translation{rest: source, outer: outer, names: map[string]int{}, atom: -1}
	for t.rest != "" {
		at := len(source) - len(t.rest)
		if err := t.step(); err != nil {
			return nil, fmt.Errorf("%w at position %d", err, at)
		}
	}
	if len(t.open) > 0 {
		return nil, errors.New("a ( is not closed")
	}
	return t, nil
}

// take consumes what re matches, and returns its groups or nil.
func (t *translation) take(re *regexp.Regexp) []string {
	m := re.FindStringSubmatch(t.rest)
	if m != nil {
		t.rest = t.rest[len(m[0]):]
	}
	return m
}

func (t *translation) skip(prefix string) (found bool) {
	t.rest, found = strings.CutPrefix(t.rest, prefix)
	return found
}

func (t *translation) next() rune {
	c, n := utf8.DecodeRuneInString(t.rest)
	t.rest = t.rest[n:]
	return c
}

// emitAtom writes something that can be repeated, and emitMark something that cannot.
func (t *translation) emitAtom(s string) { t.atom, t.out = len(t.out), append(t.out, s...) }
func (t *translation) emitMark(s string) { t.atom, t.out = -1, append(t.out, s...) }

func (t *translation) step() error {
	if m := t.take(quantifier); m != nil {
		return t.repeat(m)
	}
	switch c := t.next(); {
	case t.mode.verbose && strings.ContainsRune(" \t\n\r\v\f", c):
	case t.mode.verbose && c == '#':
		_, t.rest, _ = strings.Cut(t.rest, "\n")
	case c == '(':
		return t.openGroup()
	case c == ')':
		if len(t.open) == 0 {
			return errors.New("a ) has no (")
		}
		g := t.open[len(t.open)-1]
		t.open, t.mode, t.atom, t.out = t.open[:len(t.open)-1], g.outside, g.start, append(t.out, ')')
	case c == '[':
		return t.class()
	case c == '\\':
		return t.escape()
	case c == '.':
		t.emitAtom(".")
	case c == '^' || c == '$' || c == '|':
		t.dollar = t.dollar || c == '$'
		t.emitMark(string(c))
	default:
		t.emitAtom(t.character(c))
	}
	return nil
}

func (t *translation) repeat(m []string) error {
	if t.atom < 0 {
		return errors.New("nothing to repeat (patterns are regular expressions, not shell globs)")
	}
	count := m[0]
	if count[0] == '{' {
		// Go takes a count with a leading zero for text.
		trim := func(n string) string { return cmp.Or(strings.TrimLeft(n, "0"), "0") }
		switch {
		case !strings.Contains(count, ","):
			count = "{" + trim(count[1:len(count)-1]) + "}"
		case m[2] == "":
			count = "{" + trim(m[1]) + ",}"
		default:
			count = "{" + trim(m[1]) + "," + trim(m[2]) + "}"
		}
	}
	if t.skip("+") {
		t.backtracks, t.out, count = true, slices.Insert(t.out, t.atom, []byte("(?>")...), count+")"
	} else if t.skip("?") {
		count += "?"
	}
	t.emitMark(count)
	return nil
}

func (t *translation) openGroup() error {
	if len(t.open) >= maxNesting {
		return errors.New("groups are nested too deeply")
	}
	g, opening := group{start: len(t.out), outside: t.mode}, "("
	if t.take(comment) != nil {
		return nil
	} else if m := t.take(namedRef); m != nil {
		return t.backReference(m[1])
	} else if m := t.take(namedGroup); m != nil || !strings.HasPrefix(t.rest, "?") {
		t.groups++
		g.number = t.groups
		if m != nil {
			t.names[m[1]] = g.number
		}
	} else if m := t.take(assertion); m != nil {
		t.backtracks, opening = true, "("+m[0]
	} else if m := t.take(conditional); m != nil {
		n, err := t.groupNumber(m[1])
		if err != nil {
			return err
		}
		t.backtracks, opening = true, fmt.Sprintf("(?(%d)", n)
	} else if m := t.take(flagGroup); m != nil {
		flags := t.setFlags(m[1], m[2])
		if m[3] == ")" {
			if len(t.out) > 0 || m[1] == "" || m[2] != "" {
				return errors.New("flags must come first; for a part, write (?i:...)")
			} else if flags != "" {
				t.emitMark("(?" + flags + ")")
			}
			return nil
		}
		opening = "(?" + flags + ":"
	} else {
		return errors.New("unknown kind of group")
	}
	t.open = append(t.open, g)
	t.emitMark(opening)
	return nil
}

// setFlags changes the mode, and returns the flags that are left to the engine.
func (t *translation) setFlags(on, off string) string {
	t.mode.verbose = (t.mode.verbose || strings.Contains(on, "x")) && !strings.Contains(off, "x")
	t.mode.ascii = (t.mode.ascii || strings.Contains(on, "a")) && !strings.Contains(on, "u")
	return strings.TrimSuffix(strings.NewReplacer("a", "", "u", "", "x", "").Replace(on+"-"+off), "-")
}

// groupNumber turns a name, or a number in Keylime's joined pattern, into a
// number in this one.
func (t *translation) groupNumber(name string) (int, error) {
	n := t.names[name]
	if joined, err := strconv.Atoi(name); err == nil {
		n = joined - t.outer
	}
	if n < 1 || n > t.groups || slices.ContainsFunc(t.open, func(g group) bool { return g.number == n }) {
		return 0, fmt.Errorf("no closed group is %q (as in Keylime, numbers here start at %d; prefer (?P<name>...) and (?P=name))", name, t.outer+1)
	}
	return n, nil
}

func (t *translation) backReference(name string) error {
	n, err := t.groupNumber(name)
	t.backtracks = true
	t.emitAtom(fmt.Sprintf(`(?:\%d)`, n))
	return err
}
