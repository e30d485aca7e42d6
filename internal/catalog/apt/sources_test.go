package apt

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// folderOf writes files in which DIR stands for their folder.
func folderOf(t testing.TB, texts map[string]string) string {
	dir := t.TempDir()
	for name, text := range texts {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if !strings.HasSuffix(name, ".gpg") && !strings.HasSuffix(name, ".asc") {
			text = strings.ReplaceAll(text, " DIR/", " "+dir+"/")
			text = strings.NewReplacer("=DIR/", "="+dir+"/", ":DIR/", ":"+dir+"/").Replace(text)
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

const (
	oneLine = `# A comment: with a colon
deb http://me:secret@a.example/debian/ stable main # the main one
deb-src http://a.example/debian stable main
deb	http://me:secret@a.example/debian/ stable contrib main
deb [ arch=arm64,i386 arch-=i386 signed-by=DIR/own.gpg check-valid-until=no ] https://b.example $(ARCH)/
#deb http://off.example stable main
`
	deb822 = `Types: deb deb-src
# A comment
URIs: mirror+file:DIR/mirrors
suites: one
  two
Components: main
Architectures-Add: i386
Signed-By: DIR/own.gpg DIR/trusted.gpg.d/archive.asc

Enabled: no
Types: deb
URIs: cdrom:x

Types: deb-src
URIs: http://source.example
`
)

func TestReadSources(t *testing.T) {
	inline := " " + strings.ReplaceAll(strings.Replace(string(stranger.Armoured()), "\n\n", "\n.\n", 1), "\n", "\n ")
	dir := folderOf(t, map[string]string{
		"own.gpg": string(stranger.Public()), "trusted.gpg.d/archive.asc": string(key.Armoured()), "trusted.gpg.d/broken.gpg": "x",
		"trusted.gpg.d/removed.gpg~": string(stranger.Public()),
		"mirrors":                    "# nearest first\nhttps://c.example/debian\tpriority:1\nhttps://far.example\n",
		"sources.list":               "\ufeff" + strings.ReplaceAll(oneLine, "\n", "\r\n"),
		"sources.list.d/a.sources":   deb822,
		"sources.list.d/b.sources":   "Types: deb\nURIs: file:/srv\nSuites: ./\nSigned-By:\n" + strings.ReplaceAll(inline, " PGP ", "\u00a0PGP\u00a0"),
		"sources.list.d/c.list":      "deb [signed-by=" + strings.ToLower(key.Fingerprint()) + "!] copy:/srv stable main",
		"sources.list.d/d.list":      "", "sources.list.d/e.list.save": "not read",
	})
	configs, err := ReadSources(dir, Options{AptFolder: dir, Architectures: []string{"amd64"}})
	if err != nil {
		t.Fatal(err)
	}
	both := slices.Concat(stranger.Public(), key.Public())
	want := []struct {
		name    string
		keyring []byte
	}{
		{"[arch=amd64] http://a.example/debian stable main contrib", key.Public()},
		{"[arch=arm64] https://b.example arm64/", stranger.Public()},
		{"[arch=amd64,i386] https://c.example/debian one main", both},
		{"[arch=amd64,i386] https://c.example/debian two main", both},
		{"[arch=amd64] file:/srv ./", stranger.Public()},
		{"[arch=amd64] file:/srv stable main", key.Public()},
	}
	if len(configs) != len(want) {
		t.Fatalf("got %d sources", len(configs))
	}
	for i, c := range configs {
		if c.Name() != want[i].name || !bytes.Equal(c.Keyring, want[i].keyring) || c.IgnoreExpiry != (i == 1) ||
			slices.Equal(c.Fingerprints, []string{key.Fingerprint() + "!"}) != (i == 5) {
			t.Errorf("got %s, %+v, want %s", c.Name(), c, want[i].name)
		}
	}
	if configs, err = ReadSources(dir, Options{Keyring: both, IgnoreExpiry: true}); err != nil {
		t.Fatal(err)
	}
	for _, c := range configs {
		if !bytes.Equal(c.Keyring, both) || !c.IgnoreExpiry {
			t.Errorf("%s: the options did not win", c.Name())
		}
	}
}

func TestBadSources(t *testing.T) {
	const good = "deb http://me:secret@h s main\n"
	for text, want := range map[string]string{
		"# nothing\n":                                      "no enabled source",
		good + "deb http://me:secret@h s\n":                "line 2: want a URL, a suite and a component",
		"http://me:secret@h s main":                        "deb or deb-src",
		"deb http://me:secret secret@h s main":             "not a URL",
		"deb http://me:secret#x@h s main":                  "want a URL",
		"deb ftp://me:secret@h s main":                     "http, https or file",
		"deb http://h ./ main":                             "flat repository",
		"deb http://h ../s main":                           "malformed",
		"deb [arch=amd64 http://me:secret@h s main":        "no closing",
		"deb [arch] http://h s main":                       "no value",
		"deb [arch=x86_64] http://h s main":                "called amd64",
		"deb [check-valid-until=maybe] http://h s main":    "yes or no",
		"deb [signed-by=DIR/none.gpg] http://h s main":     "none.gpg: no such file",
		"deb [signed-by=0123456789ABCDEF] http://h s main": "whole fingerprint",
		good + "deb [check-date=no] http://h s main":       "listed twice",
		"Types: deb\nURIs: http://h\nTypes: deb\n":         "line 3: the field \"Types\" appears twice",
		"Types: deb\nsecret\n":                             "line 2: want a field",
		"\nTypes: deb\nURIs: http://me:secret@h\n":         "line 2: want a URL",
		strings.Repeat("#", 1<<20+1):                       "over the limit",
	} {
		dir := folderOf(t, map[string]string{"sources": text, "trusted.gpg": string(key.Public())})
		_, err := ReadSources(filepath.Join(dir, "sources"), Options{AptFolder: dir})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.80q: got %v, want %q", text, err, want)
		}
	}
	for line, want := range map[string]string{"[trusted=yes] http://h s main": "--keyring", "deb-src http://h s main": "source code", "": "want a URL"} {
		if _, err := ParseLine(line, Options{AptFolder: t.TempDir()}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

// Catalogs hold this JSON, so its keys must stay.
func TestStoredConfig(t *testing.T) {
	const stored = `{"url":"http://h","suite":"s","components":["main"],"architectures":["amd64"],"guessed":true,"keyring":"AQ==",
		"fingerprints":["AB"],"ignore_expiry":true,"ignore_date":true,"ignore_suite":true,"max_age":7}`
	var got Config
	want := Config{"http://h", "s", []string{"main"}, []string{"amd64"}, true, []byte{1}, []string{"AB"}, true, true, true, 7}
	if err := json.Unmarshal([]byte(stored), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzSources(f *testing.F) {
	f.Add(oneLine)
	f.Add(strings.Replace(deb822, "mirror+file:DIR", "http://h", 1))
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "mirror+file") { // It would open any file.
			return
		}
		configs, _ := Options{Keyring: []byte{1}}.parse([]byte(text), "")
		for _, c := range configs {
			if err := c.validate(); err != nil {
				t.Errorf("accepted %s: %v", c.Name(), err)
			}
		}
	})
}
