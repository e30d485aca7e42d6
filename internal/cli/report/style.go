// Package report prints verdicts and the daemon's status for people.
//
// Its functions do not return write errors: a caller that cares gives them a
// writer that remembers its first one.
package report

import (
	"io"
	"os"

	"golang.org/x/term"
)

// Style says how to emphasise text. The zero value is plain.
type Style struct{ Colour bool }

// StyleFor returns colour if w is a terminal that shows it, unless NO_COLOR is set.
func StyleFor(w io.Writer) Style {
	file, ok := w.(*os.File)
	return Style{Colour: ok && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb" &&
		term.IsTerminal(int(file.Fd())) && showsColour(file)}
}

// Good marks what passed.
func (s Style) Good(text string) string { return s.paint("1;32", text) }

// Bad marks what failed.
func (s Style) Bad(text string) string { return s.paint("1;31", text) }

// Warn marks what deserves a look.
func (s Style) Warn(text string) string { return s.paint("33", text) }

// Bold marks a heading.
func (s Style) Bold(text string) string { return s.paint("1", text) }

// Dim marks detail.
func (s Style) Dim(text string) string { return s.paint("2", text) }

func (s Style) paint(code, text string) string {
	if !s.Colour {
		return text
	}
	return "\x1b[" + code + "m" + text + "\x1b[0m"
}
