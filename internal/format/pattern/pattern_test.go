package pattern

import (
	"strings"
	"testing"
)

// The expectations are those of Python's re.match.
func TestMatch(t *testing.T) {
	for _, c := range []struct{ pattern, yes, no string }{
		{`/var/log`, "/var/logs/x", "/x/var/log"},
		{`/a|/b`, "/b", "/c/b"},
		{`/ab?`, "/a", "/b"},
		{`/a$`, "/a\n", "/a\n\n"},
		{`/a\Z`, "/a", "/a\n"},
		{`/.x`, "/\xffx", "/\nx"},
		{`/(.)\2`, "/\xfe\xfe", "/\xfe\xff"},
		{`/\udcff`, "/\xff", "/\xfe"},
		{`/\ufffd`, "/\ufffd", "/\xff"},
		{`(?s)/.x`, "/\nx", "/x"},
		{`/\w\d\s$`, "/é٣\x1c", "/-3 "},
		{`(?a)/\w`, "/e", "/é"},
		{`/[^\W\d]`, "/é", "/3"},
		{`/a\b`, "/a-", "/aé"},
		{`/a\B`, "/aé", "/a"},
		{`/tmp/(?!.*\.sh$)`, "/tmp/a.txt", "/tmp/a.sh"},
		{`.*(?<!\.so)$`, "/a.c", "/a.so"},
		{`/(?P<n>.)(?P=n)`, "/aa", "/ab"},
		{`/(.)\2`, "/aa", "/ab"},
		{`/(a)?(?(2)b|c)`, "/ab", "/ac"},
		{`/a{,2}$`, "/aa", "/a{,2}"},
		{`/a{02}{x`, "/aa{x", "/a{02}{x"},
		{`/a{1001}`, "/" + strings.Repeat("a", 1001), "/a"},
		{`/(?:a*+a|b)`, "/b", "/aa"},
		{`/[[:alpha:]]`, "/a]", "/b"},
		{`/[]a-c-]`, "/]", "/d"},
		{`/[a-c-[b]]`, "/b]", "/b"},
		{`(?i)/A`, "/a", "/b"},
		{`/(?i:A)b`, "/ab", "/aB"},
		{"(?x) /a [ ] b # c", "/a b", "/ab"},
		{`/a(?#c)*\x41\101\u00e9\-`, "/AAé-", "/a"},
	} {
		s, err := Compile([]string{c.pattern})
		if err != nil {
			t.Error(err)
			continue
		}
		for name, want := range map[string]bool{c.yes: true, c.no: false} {
			if got, err := s.Match([]byte(name)); got != want || err != nil {
				t.Errorf("%q on %q: got %v, %v; want %v", c.pattern, name, got, err, want)
			}
		}
	}
}

func TestGroupNumbersRunOn(t *testing.T) {
	s, err := Compile([]string{`(x)`, `/(.)\4`})
	if err != nil {
		t.Fatal(err)
	}
	if got, err := s.Match([]byte("/aa")); !got || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
}

var refused = []string{`*.log`, `(`, `a)`, `[a`, `a**`, `\p{L}`, `\Qa`, `(?<n>a)`, `(a)\1`, `a(?i)`, `[z-a]`, `[\d-z]`, `a{2,1}`, `\`, "\xff"}

func TestRefused(t *testing.T) {
	for _, pattern := range refused {
		if _, err := Compile([]string{"fine", pattern}); err == nil {
			t.Errorf("%q was accepted", pattern)
		}
	}
}

func TestTimeLimits(t *testing.T) {
	const slow = `(?=a)(a|aa)+\2b$`
	name := []byte(strings.Repeat("a", 200) + "!b")
	s, err := Compile([]string{slow})
	if err != nil {
		t.Fatal(err)
	}
	s.left.Store(int64(matchLimit / 2))
	for _, message := range []string{"took more than", "in all"} {
		if got, err := s.Match(name); got || err == nil || !strings.Contains(err.Error(), message) || !strings.Contains(err.Error(), "(a|aa)") {
			t.Errorf("got %v, %v; want %q", got, err, message)
		}
	}
	s, _ = Compile([]string{`(a|aa)+b$`})
	if got, err := s.Match(name); got || err != nil {
		t.Errorf("a pattern that needs no backtracking gave %v, %v", got, err)
	}
}
