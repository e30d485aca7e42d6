package fleet

import (
	"bytes"
	"flag"
	"io"
	"os"
	"strings"
	"testing"

	"example.com/dendro/internal/cli/manual"
)

var rewrite = flag.Bool("update", false, "write the page of commands again")

func TestPagesMatchTheHelp(t *testing.T) {
	const file = "../docs/reference/fleet-commands.md"
	parser, err := newParser(io.Discard, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	want := "<!-- Generated from the program's help: go test ./fleet -run Pages -update -->\n\n# Commands of dendro-fleet\n\n" +
		"[The fleet](fleet.md#commands) says what they have in common.\n\n" + manual.Markdown(parser.Model)
	if *rewrite {
		if err := os.WriteFile(file, []byte(want), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(file); err != nil || string(got) != want {
		t.Errorf("%s is out of date (%v); run this test with -update", file, err)
	}
	for _, command := range parser.Model.Leaves(true) {
		if _, examples, _ := strings.Cut(command.Detail, "Example"); !strings.Contains(examples, command.FullPath()) {
			t.Errorf("%s has no example", command.FullPath())
		}
	}
}

func TestManualCommands(t *testing.T) {
	for line, want := range map[string]string{
		"--version": "dendro-fleet ", "man": ".TH", "completion bash": "--behind-proxy", "completion zsh": "acknowledge",
		"completion fish": "read-only", "help token add": "--read-only",
	} {
		var out bytes.Buffer
		if code := Main(t.Context(), strings.Fields(line), nil, &out, &out); code != 0 || !strings.Contains(out.String(), want) {
			t.Errorf("%s: exit code %d, and no %q in %.200s", line, code, want, &out)
		}
	}
}
