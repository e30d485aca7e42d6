package treebuilder

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestPrefixText(t *testing.T) {
	for text, want := range map[string]Prefix{
		"/0":     {},
		"a0/3":   Prefix{}.Child(1).Child(0).Child(1),
		"ff80/9": {Key{0xff, 0x80}, 9},
	} {
		var got Prefix
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want || string(must(want.MarshalText())) != text {
			t.Errorf("%s: got %s, %v, want %s", text, got, err, want)
		}
	}
	for _, bad := range []string{"", "a0", "a0/", "a1/3", "a000/3", "a0/9", "zz/8", "/-1", strings.Repeat("00", 65) + "/513"} {
		if err := new(Prefix).UnmarshalText([]byte(bad)); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestContains(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := []Key{numberedKey(0)}
		p, q := drawPrefix(t, keys), drawPrefix(t, keys)
		if want := p.Bits <= q.Bits && len(modelUnder([]Key{q.Key}, p)) == 1; p.Contains(q) != want {
			t.Fatalf("%s contains %s: want %t", p, q, want)
		}
	})
}

func TestPrefixLengthIsChecked(t *testing.T) {
	inv := insertAll(numberedKeys(3))
	for _, p := range []Prefix{{Bits: -1}, {Bits: 513}} {
		_, errText := p.MarshalText()
		_, errCut := Cut(inv, p, openAll)
		_, errProve := ProvePrefix(inv, p)
		_, errHolds := must(Cut(inv, Prefix{}, openAll)).Holds(p)
		if errText == nil || errCut == nil || errProve == nil || errHolds == nil {
			t.Errorf("%s: errors %v, %v, %v, %v", p, errText, errCut, errProve, errHolds)
		}
	}
}
