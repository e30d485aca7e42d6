package fleet

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTokenFileAsPeopleSaveIt(t *testing.T) {
	for content, want := range map[string]string{
		"abc": "abc", "abc\n": "abc", " abc\r\n\r\n": "abc", "\ufeffabc\r\n": "abc",
		"\xff\xfea\x00b\x00c\x00\r\x00\n\x00": "abc", "\xfe\xff\x00a\x00b\x00c": "abc",
		"": "", "\n": "", "abc\ndef\n": "", "abc\x1b": "",
	} {
		got, err := readToken(&console{ctx: t.Context(), stdin: strings.NewReader(content)}, "-")
		if got != want || (err == nil) != (want != "") || err != nil && strings.Contains(err.Error(), "abc") {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
}

func TestTokenFileIsMadeOnce(t *testing.T) {
	dir := t.TempDir()
	path, tokens := filepath.Join(dir, "token"), map[string]bool{}
	for _, first := range []bool{true, false} {
		if made, err := ensureToken(path); made != first || err != nil {
			t.Fatalf("got %v, %v", made, err)
		}
		token, err := readToken(&console{ctx: t.Context()}, path)
		must(t, err)
		tokens[token] = true
	}
	info, err := os.Stat(path)
	must(t, err)
	if files, _ := os.ReadDir(dir); len(tokens) != 1 || len(files) != 1 || info.Mode() != 0o600 || info.Size() < 40 {
		t.Errorf("got %d tokens in %v, of mode %v and %d bytes", len(tokens), files, info.Mode(), info.Size())
	}
}

func TestTableKeepsTextAsText(t *testing.T) {
	var out bytes.Buffer
	table(&console{stdout: &out}, "NAME STATE", "", []string{"a\x1b[2J\n\u202e", `b\\`}, func(name string) []string { return []string{name, "bad"} })
	want := `NAME                      STATE
a\x1b[2J\x0a\xe2\x80\xae  bad
b\\                       bad
`
	if out.String() != want {
		t.Errorf("got\n%s", &out)
	}
}
