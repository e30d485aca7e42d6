package sml

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Text is bytes from outside, such as a file name. They need not be UTF-8.
// Printing or marshalling a Text escapes it; string(t) gives the bytes.
type Text string

// String returns the text with each backslash doubled and each byte that is
// not part of a printable character written as \xNN.
func (t Text) String() string {
	var b strings.Builder
	for s := string(t); s != ""; {
		r, n := utf8.DecodeRuneInString(s)
		switch {
		case r == '\\':
			b.WriteString(`\\`)
		case r != utf8.RuneError && unicode.IsPrint(r):
			b.WriteString(s[:n])
		default:
			for _, c := range []byte(s[:n]) {
				fmt.Fprintf(&b, `\x%02x`, c)
			}
		}
		s = s[n:]
	}
	return b.String()
}

// MarshalText returns the escaped form.
func (t Text) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText undoes the escaping.
func (t *Text) UnmarshalText(text []byte) error {
	raw := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '\\' {
			rest := string(text[i+1 : min(i+4, len(text))])
			if strings.HasPrefix(rest, `\`) {
				i++
			} else if n, err := strconv.ParseUint(strings.TrimPrefix(rest, "x"), 16, 8); err == nil && len(rest) == 3 && rest[0] == 'x' {
				c, i = byte(n), i+3
			} else {
				return fmt.Errorf("byte %d of a name: a backslash must start \\\\ or \\xNN", i)
			}
		}
		raw = append(raw, c)
	}
	*t = Text(raw)
	return nil
}

// Hex is bytes that are written in hexadecimal.
type Hex []byte

// String returns lower-case hexadecimal.
func (h Hex) String() string { return hex.EncodeToString(h) }

// MarshalText returns lower-case hexadecimal.
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText accepts either case, a leading 0x, and colons or white space
// between the digits.
func (h *Hex) UnmarshalText(text []byte) error {
	digits := strings.Map(func(r rune) rune {
		if r == ':' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, string(text))
	b, err := hex.DecodeString(strings.TrimPrefix(digits, "0x"))
	if err != nil {
		return fmt.Errorf("%.80q is not hexadecimal: want pairs of the digits 0-9 and a-f", text)
	}
	*h = b
	return nil
}
