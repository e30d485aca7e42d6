package main

import (
	"encoding"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// flagReadsBack requires that a refusal is safe to print, and that a value's plain spelling gives it again.
func flagReadsBack[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](t *testing.T, text []byte, spell func(T) string) {
	var value, again T
	if err := P(&value).UnmarshalText(text); err != nil {
		if strings.ContainsFunc(err.Error(), func(c rune) bool { return !unicode.IsPrint(c) }) {
			t.Errorf("%q is not safe to print", err)
		}
	} else if err := P(&again).UnmarshalText([]byte(spell(value))); err != nil || !reflect.DeepEqual(value, again) {
		t.Errorf("the %T %v reads back as %v, %v", value, value, again, err)
	}
}

func FuzzFlags(f *testing.F) {
	digits := strings.Repeat("aB", 32)
	for _, text := range []string{"0x" + digits, "verity:SHA256:" + digits, "SHA256:10=0x" + digits, "0xA0: 00/ 9", "0:256", "1m30s"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		flagReadsBack(t, text, func(n nonce) string { return sml.Hex(n).String() })
		flagReadsBack(t, text, func(h hashFlag) string { return sml.Hash(h).String() })
		flagReadsBack(t, text, func(p prefixFlag) string { return treebuilder.Prefix(p).String() })
		flagReadsBack(t, text, func(d provenDigest) string { return string(d) })
		flagReadsBack(t, text, func(r provenRange) string { return fmt.Sprintf("%d:%d", r.Start, r.End) })
		flagReadsBack(t, text, func(d timeout) string { return time.Duration(d).String() })
		flagReadsBack(t, text, func(e expectation) string {
			return fmt.Sprintf("%s:%d=%x", strings.Replace(e.Bank.String(), "SHA-", "SHA", 1), e.PCR, e.Value)
		})
	})
}
