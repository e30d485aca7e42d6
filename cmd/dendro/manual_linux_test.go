package main

import (
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"example.com/dendro/internal/cli/manual"
	"example.com/dendro/internal/daemon/config"
)

var rewrite = flag.Bool("update", false, "write the reference pages in docs/ again")

const generated = "<!-- Generated from the programs' help: go test ./cmd/dendro -run Pages -update -->\n\n"

func TestPagesMatchTheHelp(t *testing.T) {
	for file, want := range map[string]string{"../../docs/reference/commands.md": commandsPage(t), "../../docs/reference/config.md": configPage(t)} {
		if *rewrite {
			if err := os.WriteFile(file, []byte(want), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := os.ReadFile(file); err != nil || string(got) != want {
			t.Errorf("%s is out of date (%v); run this test with -update", file, err)
		}
	}
}

func commandsPage(t *testing.T) string {
	parser, err := kong.New(&commands{}, kong.Name("dendro"), variables(), groups())
	if err != nil {
		t.Fatal(err)
	}
	return generated + "# Commands\n\nExit codes are 0 for good, 1 for judged and bad, and 2 for could not judge. Results go to stdout, and\n" +
		"progress and errors to stderr. The file name `-` stands for stdin. [config.md](config.md) covers `dendrod`.\n\n" + manual.Markdown(parser.Model)
}

func configPage(t *testing.T) string {
	model, err := config.Model()
	if err != nil {
		t.Fatal(err)
	}
	page := generated + "# Configuration\n\n`dendrod` reads `" + config.DefaultFile + "` if it exists, or the file that `--config` names. Each key is also a flag,\n" +
		"with `-` for `_`, and the flag wins. An unknown key is an error. The [shipped file](../../packaging/dendro.toml) says more\n" +
		"about each. `dendrod` exits with 0 after SIGTERM or SIGINT, and with 2 on any failure.\n\n| Key | Value | Meaning |\n|---|---|---|\n"
	var rows strings.Builder
	for _, f := range model.Flags {
		if f.Group != nil {
			rows.WriteString(manual.Row("`"+strings.ReplaceAll(f.Name, "-", "_")+"`", "`"+f.PlaceHolder+"`", f.Help))
		}
	}
	return page + rows.String()
}
