package sml_test

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"example.com/dendro/sml"
)

func TestTextEscapes(t *testing.T) {
	for raw, want := range map[sml.Text]string{
		"/usr/bin/a b": "/usr/bin/a b",
		"/tmp/é木":      "/tmp/é木",
		`a\x41`:        `a\\x41`,
		"\x1b[2J\n\t":  `\x1b[2J\x0a\x09`,
		"\x00\x7f\xff": `\x00\x7f\xff`,
		"\u009b":       `\xc2\x9b`,     // a terminal's one-character CSI
		"\u202e":       `\xe2\x80\xae`, // right-to-left override
		"\ufffd":       `\xef\xbf\xbd`,
	} {
		if got := raw.String(); got != want {
			t.Errorf("%q: got %q, want %q", string(raw), got, want)
		}
	}
}

func TestAnyTextIsPrintableAndSurvivesJSON(t *testing.T) {
	for seed := range seeds {
		want := sml.Text(someBytes(seed))
		if s := want.String(); !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Fatalf("%q is not printable", s)
		}
		data, err := json.Marshal(want)
		check(t, err)
		var got sml.Text
		if err := json.Unmarshal(data, &got); err != nil || got != want {
			t.Fatalf("%s: got %s, %v", want, got, err)
		}
	}
}

func TestBadEscapesAreRefused(t *testing.T) {
	for _, text := range []string{`\`, `a\n`, `\x`, `\x1`, `\xg0`, `\x+1`, `\041`} {
		wantError(t, new(sml.Text).UnmarshalText([]byte(text)), "a backslash must start")
	}
}

func TestHex(t *testing.T) {
	var h sml.Hex
	for _, text := range []string{"0aff", "0X0AFF", "0a:ff", " 0a ff\n"} {
		if err := h.UnmarshalText([]byte(text)); err != nil || h.String() != "0aff" {
			t.Errorf("%q: got %s, %v", text, h, err)
		}
	}
	for _, text := range []string{"abc", "zz"} {
		wantError(t, h.UnmarshalText([]byte(text)), "not hexadecimal")
	}
}
