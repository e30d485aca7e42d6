package fetch

import (
	"errors"
	"net/url"
	"strings"
	"testing"
)

func TestRedact(t *testing.T) {
	for address, want := range map[string]string{
		"https://example.com/debian":              "https://example.com/debian",
		"https://me:secret@example.com/debian":    "https://example.com/debian",
		"https://secret@example.com/debian":       "https://example.com/debian",
		"https://example.com/debian?token=secret": "https://example.com/debian",
		"https://me:se/cret@example.com/debian":   "https://example.com/debian",
		"https://me:12/secret@example.com/debian": "https://example.com/debian",
		"https://me:se#c@ret@example.com/debian":  "https://example.com/debian",
		"https://me:secret/@example.com/debian":   "https://example.com/debian",
		"me:secret@example.com/debian":            "example.com/debian",
		"https://me:secret":                       "https://me:…",
		"https://me:secret@example.com/@group/x":  "https://example.com/@group/x",
		"https://example.com:8443/@group/x":       "https://example.com:8443/@group/x",
		"file:///srv/me@home":                     "file:///srv/me@home",
	} {
		if got := Redact(address); got != want {
			t.Errorf("%s: got %s, want %s", address, got, want)
		}
	}
}

func TestJoin(t *testing.T) {
	for _, c := range [][3]string{
		{"http://h/d/", "./pool/g++_1%3a2~b.deb", "http://h/d/pool/g%2B%2B_1%253a2~b.deb"},
		{"http://h/a%2Fb?key=1", "x?y#z", "http://h/a%2Fb/x%3Fy%23z?key=1"},
		{"http://h/d", "%2e%2e/x", "http://h/d/%252e%252e/x"},
		{"file:///", "a b", "file:///a%20b"},
	} {
		if got, err := Join(c[0], c[1]); got != c[2] || err != nil {
			t.Errorf("%s and %s: got %s, %v, want %s", c[0], c[1], got, err, c[2])
		}
	}
	for _, name := range []string{"", "..", "../x", "a/../../x", "/etc/x", "//other/x", `..\x`, "http://other/x", "a\nb"} {
		if got, err := Join("http://h/d", name); !errors.Is(err, ErrOutside) {
			t.Errorf("%q: got %s, %v", name, got, err)
		}
	}
	for _, base := range []string{"", "ftp://h/d", "/srv/d", "file:d", "file://h/d", "http:///d", "http://me:secret@h:x/"} {
		if _, err := Join(base, "x"); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v", base, err)
		}
	}
}

func FuzzJoin(f *testing.F) {
	f.Add("pool/a+b%2f..%2f.deb")
	f.Add("./.././x")
	f.Fuzz(func(t *testing.T, name string) {
		address, err := Join("http://h/d", name)
		if err != nil {
			return
		}
		if u, err := url.Parse(address); err != nil || u.Host != "h" || u.RawQuery != "" || !strings.HasPrefix(u.Path, "/d/") || strings.Contains(u.Path+"/", "/../") {
			t.Errorf("got %s, %v", address, err)
		}
	})
}
