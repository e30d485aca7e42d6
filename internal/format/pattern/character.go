package pattern

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode"
)

var (
	octal       = regexp.MustCompile(`^(?:[0-7]{3}|0[0-7]?)`)
	shortOctal  = regexp.MustCompile(`^[0-7]{1,3}`)
	groupDigits = regexp.MustCompile(`^[1-9][0-9]?`)
	hexadecimal = regexp.MustCompile(`^(?:x[[:xdigit:]]{2}|u[[:xdigit:]]{4}|U[[:xdigit:]]{8})`)
	category    = regexp.MustCompile(`^\\([dDsSwW])`)
)

// literal writes a character so that it means itself, in a class or outside.
func literal(c rune) string {
	if c == '/' || isASCIIWord(c) {
		return string(c)
	}
	return fmt.Sprintf(`\x{%x}`, c)
}

// character is literal for one that the pattern names. Go's engine reads a byte
// that is not UTF-8 as U+FFFD, so it gets no pattern that tells the two apart.
func (t *translation) character(c rune) string {
	t.backtracks = t.backtracks || c >= firstStray && c <= unicode.ReplacementChar
	return literal(c)
}

func isASCIIWord(c rune) bool {
	return c <= unicode.MaxASCII && (unicode.IsLetter(c) || unicode.IsDigit(c))
}

// ranges spells out \d, \s, \w or a negation as the inside of a class.
func (t *translation) ranges(letter string) string {
	members := map[string]string{"d": `\p{Nd}`, "s": `\t-\r\x1c-\x20\x85\pZ`, "w": `\pL\pN_`}
	if t.mode.ascii {
		members = map[string]string{"d": `0-9`, "s": `\t-\r `, "w": `0-9A-Za-z_`}
	}
	inside, ok := members[letter]
	if !ok {
		inside = "^" + members[strings.ToLower(letter)]
	}
	class, _ := syntax.Parse("["+inside+"]", syntax.Perl) // They are all valid.
	var b strings.Builder
	for i := 0; i < len(class.Rune); i += 2 {
		b.WriteString(literal(class.Rune[i]) + "-" + literal(class.Rune[i+1]))
	}
	return b.String()
}

// escape translates what follows a backslash outside a class.
func (t *translation) escape() error {
	switch {
	case t.skip("A"):
		t.emitMark(`\A`)
	case t.skip("Z") || t.skip("z"):
		t.emitMark(`\z`)
	case t.skip("b"):
		t.boundary("!", "=")
	case t.skip("B"):
		t.boundary("=", "!")
	case t.rest != "" && strings.Contains("dDsSwW", t.rest[:1]):
		t.emitAtom("(?-i:[" + t.ranges(string(t.next())) + "])")
	case !octal.MatchString(t.rest) && groupDigits.MatchString(t.rest):
		return t.backReference(t.take(groupDigits)[0])
	default:
		c, err := t.escapedCharacter()
		t.emitAtom(t.character(c))
		return err
	}
	return nil
}

// boundary writes the look-ahead that must hold after a word character, and
// the one that must hold elsewhere. The engines' own \b have other alphabets.
func (t *translation) boundary(afterWord, elsewhere string) {
	t.backtracks = true
	t.emitMark(fmt.Sprintf(`(?-i:(?<=[%[1]s])(?%[2]s[%[1]s])|(?<![%[1]s])(?%[3]s[%[1]s]))`, t.ranges("w"), afterWord, elsewhere))
}

// escapedCharacter reads the rest of an escape that stands for one character.
func (t *translation) escapedCharacter() (rune, error) {
	if t.rest == "" {
		return 0, errors.New(`nothing follows the \`)
	}
	if m := t.take(hexadecimal); m != nil {
		return codePoint(m[0][1:], 16, unicode.MaxRune)
	} else if m := t.take(shortOctal); m != nil {
		return codePoint(m[0], 8, 0o377)
	}
	c := t.next()
	if i := strings.IndexRune("abfnrtv", c); i >= 0 {
		return rune("\a\b\f\n\r\t\v"[i]), nil
	} else if isASCIIWord(c) {
		return 0, fmt.Errorf(`unknown escape \%c`, c)
	}
	return c, nil
}

func codePoint(digits string, base int, most uint64) (rune, error) {
	n, err := strconv.ParseUint(digits, base, 32)
	if err != nil || n > most {
		return 0, fmt.Errorf("there is no character %s", digits)
	}
	return rune(n), nil
}

// class translates what follows a [.
func (t *translation) class() error {
	out := []byte("[")
	if t.skip("^") {
		out = append(out, '^')
	}
	for first := true; first || !t.skip("]"); first = false {
		m := t.take(category)
		var low rune
		var err error
		if m != nil {
			out = append(out, t.ranges(m[1])...)
		} else if low, err = t.member(); err != nil {
			return err
		} else {
			out = append(out, t.character(low)...)
		}
		if strings.HasPrefix(t.rest, "-]") || !t.skip("-") {
			continue
		}
		high, err := t.member()
		if err != nil {
			return err
		} else if m != nil || high < low {
			return errors.New("bad range in a class")
		}
		out = append(out, "-"+t.character(high)...)
	}
	t.emitAtom(string(out) + "]")
	return nil
}

func (t *translation) member() (rune, error) {
	if t.rest == "" {
		return 0, errors.New("a [ is not closed")
	} else if t.skip(`\`) {
		return t.escapedCharacter()
	}
	return t.next(), nil
}
