package manual

import (
	"fmt"
	"go/doc/comment"
	"strings"

	"github.com/alecthomas/kong"
)

// Markdown returns a table of a program's commands, and a section for each.
func Markdown(app *kong.Application) string {
	var index, sections strings.Builder
	task, listed := "", map[string]string{}
	for _, command := range app.Leaves(true) {
		if title := Title(command.ClosestGroup()); title != task {
			task = title
			fmt.Fprintf(&index, "| **%s** | |\n", task)
		}
		fmt.Fprintf(&index, "| %s | %s |\n", link(command), command.Help)
		fmt.Fprintf(&sections, "\n## %s\n\n%s", command.Path(), prose("\t"+app.Name+" "+command.Summary()+"\n\n"+command.Detail))
		if len(command.Positional)+len(command.Flags) > 0 {
			sections.WriteString("\n| Argument | Meaning |\n|---|---|\n")
		}
		for _, arg := range command.Positional {
			sections.WriteString(Row("`"+arg.Summary()+"`", arg.Help))
		}
		for _, group := range FlagGroups(command) {
			title := Title(group[0].Group)
			// A group that several commands share is listed once.
			var rows strings.Builder
			for _, f := range group {
				rows.WriteString(Row("`"+f.String()+"`", f.Help))
			}
			if first, seen := listed[rows.String()]; seen && title != "" && len(group) > 2 {
				fmt.Fprintf(&sections, "| **%s** | The flags are those of %s. |\n", title, first)
				continue
			} else if title != "" {
				fmt.Fprintf(&sections, "| **%s** | |\n", title)
			}
			listed[rows.String()] = link(command)
			sections.WriteString(rows.String())
		}
	}
	return "| Command | Does |\n|---|---|\n" + index.String() + sections.String()
}

func link(command *kong.Node) string {
	return fmt.Sprintf("[`%s`](#%s)", command.Path(), strings.ReplaceAll(command.Path(), " ", "-"))
}

// Row returns a row of a Markdown table.
func Row(cells ...string) string {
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
