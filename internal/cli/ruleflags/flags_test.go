package ruleflags_test

import (
	"strings"
	"testing"

	"example.com/dendro/internal/cli/ruleflags"
)

func TestParseDigest(t *testing.T) {
	digits := strings.Repeat("ab", 32)
	for given, want := range map[string]string{
		digits: "sha256:" + digits, " SHA256:" + strings.ToUpper(digits) + "\r\n": "sha256:" + digits,
		digits[:40]: "sha1:" + digits[:40], "sm3:" + digits: "sm3:" + digits,
		"": "", "sha256:": "", "sha1:" + digits: "", "crc:" + digits: "", digits[1:]: "", "/usr/bin/ls": "",
	} {
		if got, err := ruleflags.ParseDigest(given); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v; want %q", given, got, err, want)
		}
	}
}
