// Package doctor checks whether a machine suits dendrod, and says how to mend
// what does not. It only looks: it resets and extends no PCR, loads no key and
// no eBPF program, and writes no file.
package doctor

import (
	"fmt"
	"io"

	"example.com/dendro/internal/cli/report"
	"example.com/dendro/sml"
)

// Options say where to look.
type Options struct {
	// Config is dendrod's file. Empty means the default one, if it exists.
	Config string
	// RunDir, unless empty, wins over the file's.
	RunDir string
	// Root is the folder in which sys, proc and etc are found. Paths from the
	// configuration are taken as they are.
	Root string
}

// Result is how a check came out.
type Result string

// The results. Only Fail and Unknown spoil a report.
const (
	OK Result = "ok"
	// Warn means that dendro works, and proves less than it could.
	Warn Result = "warn"
	// Fail means that the daemon cannot work, or that verdicts will fail.
	Fail Result = "fail"
	// Unknown means that the check could not be made.
	Unknown Result = "unknown"
)

// Finding is the outcome of one check. Any but a good one has a fix.
type Finding struct {
	Check  string   `json:"check"`
	Result Result   `json:"result"`
	Text   sml.Text `json:"text"`
	Fix    sml.Text `json:"fix,omitempty"`
}

// Report holds a finding for each check that was made.
type Report struct {
	OK       bool      `json:"ok"`
	Findings []Finding `json:"findings"`
}

// Print prints a report for people.
func Print(w io.Writer, r Report, style report.Style) {
	paint := map[Result]func(string) string{OK: style.Good, Warn: style.Warn, Unknown: style.Warn, Fail: style.Bad}
	seen := map[Result]bool{}
	for _, f := range r.Findings {
		seen[f.Result] = true
		fmt.Fprintf(w, "%s %-10s %s\n", paint[f.Result](fmt.Sprintf("%-7s", f.Result)), f.Check, f.Text)
		if f.Fix != "" {
			fmt.Fprintf(w, "%18s %s %s\n", "", style.Bold("Fix:"), f.Fix)
		}
	}
	summary := "No problem found."
	switch {
	case seen[Fail]:
		summary = "Something needs fixing."
	case seen[Unknown]:
		summary = "Not everything could be checked."
	case seen[Warn]:
		summary = "dendro works, but mind the warnings."
	}
	fmt.Fprintf(w, "\n%s %s\n", style.Bold(summary), style.Dim("This checks the setup. For proof of what ran, use `dendro verify`."))
}
