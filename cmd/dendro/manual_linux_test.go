package main

import (
	"flag"
	"fmt"
	"go/doc/comment"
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
	parser, err := kong.New(&commands{}, variables(), groups())
	if err != nil {
		t.Fatal(err)
	}
	var index, sections strings.Builder
	task, listed := "", map[string]string{}
	for _, command := range parser.Model.Leaves(true) {
		if manual.Title(command.Group) != task {
			task = manual.Title(command.Group)
			fmt.Fprintf(&index, "| **%s** | |\n", task)
		}
		fmt.Fprintf(&index, "| [`%[1]s`](#%[1]s) | %s |\n", command.Name, command.Help)
		fmt.Fprintf(&sections, "\n## %s\n\n%s", command.Name, prose("\tdendro "+command.Summary()+"\n\n"+command.Detail))
		if len(command.Positional)+len(command.Flags) > 0 {
			sections.WriteString("\n| Argument | Meaning |\n|---|---|\n")
		}
		for _, arg := range command.Positional {
			sections.WriteString(row("`"+arg.Summary()+"`", arg.Help))
		}
		for _, group := range manual.FlagGroups(command) {
			title := manual.Title(group[0].Group)
			// A group that several commands share is listed once.
			var rows strings.Builder
			for _, f := range group {
				rows.WriteString(row("`"+f.String()+"`", f.Help))
			}
			if first, seen := listed[rows.String()]; seen && title != "" && len(group) > 2 {
				fmt.Fprintf(&sections, "| **%s** | The flags are those of [`%[2]s`](#%[2]s). |\n", title, first)
				continue
			} else if title != "" {
				fmt.Fprintf(&sections, "| **%s** | |\n", title)
			}
			listed[rows.String()] = command.Name
			sections.WriteString(rows.String())
		}
	}
	return generated + "# Commands\n\nExit codes are 0 for good, 1 for judged and bad, and 2 for could not judge. Results go to stdout, and\n" +
		"progress and errors to stderr. The file name `-` stands for stdin. [config.md](config.md) covers `dendrod`.\n\n| Command | Does |\n|---|---|\n" + index.String() + sections.String()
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
			rows.WriteString(row("`"+strings.ReplaceAll(f.Name, "-", "_")+"`", "`"+f.PlaceHolder+"`", f.Help))
		}
	}
	return page + rows.String()
}

func row(cells ...string) string {
	for i, cell := range cells {
		cells[i] = strings.ReplaceAll(cell, "|", `\|`)
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}

// prose turns a help text, which kong reads as a Go doc comment, into Markdown.
func prose(help string) string {
	var blocks []string
	for _, block := range new(comment.Parser).Parse(help).Content {
		if code, ok := block.(*comment.Code); ok {
			blocks = append(blocks, "```\n"+code.Text+"```\n")
		} else {
			blocks = append(blocks, string((&comment.Printer{TextWidth: 120}).Text(&comment.Doc{Content: []comment.Block{block}})))
		}
	}
	return strings.Join(blocks, "\n")
}
