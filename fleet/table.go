package fleet

import (
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/dendro/fleet/internal/api"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// printable escapes what a terminal would act on. It leaves text as it is that sml.Text has escaped.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(sml.Text(string(r)).String())
		}
	}
	return out.String()
}

// say prints one line, in which nothing from a server or a host can act on the terminal.
func say(w io.Writer, format string, args ...any) {
	fmt.Fprintln(w, strings.TrimRight(printable(fmt.Sprintf(format, args...)), " "))
}

// table prints rows in columns under heads, which are separated by spaces, or else the line none.
func table[Row any](c *console, heads, none string, rows []Row, cells func(Row) []string) {
	if len(rows) == 0 {
		say(c.stdout, "%s", none)
		return
	}
	lines := [][]string{strings.Fields(heads)}
	for _, row := range rows {
		lines = append(lines, cells(row))
	}
	const widest = 72 // One long name must not push all the other rows aside.
	widths := make([]int, len(lines[0]))
	for _, line := range lines {
		for i := range line {
			line[i] = printable(line[i])
			widths[i] = max(widths[i], min(widest, utf8.RuneCountInString(line[i])))
		}
	}
	for _, line := range lines {
		var out strings.Builder
		for i, cell := range line {
			padding := strings.Repeat(" ", 2+max(0, widths[i]-utf8.RuneCountInString(cell)))
			if lines[0][i] == "STATE" {
				cell = paintState(c.style, cell)
			}
			out.WriteString(cell + padding)
		}
		fmt.Fprintln(c.stdout, strings.TrimRight(out.String(), " "))
	}
}

func paintState(style report.Style, state string) string {
	if paint := map[string]func(string) string{"good": style.Good, "bad": style.Bad, "silent": style.Warn}[state]; paint != nil {
		return paint(state)
	}
	return state
}

func when(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func tamperText(t validator.Tamper) string { return fmt.Sprintf("tamper, %s: %s", t.Check, t.Detail) }

// gist names the weightiest finding, and counts the others.
func gist(f api.Findings) string {
	var first string
	switch {
	case len(f.Tamper) > 0:
		first = tamperText(f.Tamper[0])
	case len(f.Faults) > 0:
		first = f.Faults[0].Name.String()
	case len(f.Why) > 0:
		first = f.Why[0]
	}
	if others := len(f.Tamper) + f.FaultCount + len(f.Why) - 1; others > 0 {
		return fmt.Sprintf("%s, and %d more", first, others)
	}
	return first
}
