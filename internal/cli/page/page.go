// Package page shows a verdict as one HTML file that needs no network.
package page

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
	"strconv"
	"strings"

	"example.com/dendro/internal/cli/report"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

var (
	//go:embed page.html
	markup string
	//go:embed page.css
	style string
	//go:embed page.js
	script string
)

// Style returns the page's style sheet, on which the fleet's page builds.
func Style() string { return style }

// What keeps the page quick, whatever the verdict holds.
const (
	maxRows        = 200     // of a table or list
	maxSearched    = 50_000  // faults
	maxSearchBytes = 8 << 20 // of those faults
)

// view is what the template shows.
type view struct {
	*validator.Verdict
	Headline  string
	Policy    string
	Style     template.CSS
	Script    template.JS
	FaultRows [][]string // name, reason, digest, and a file's package and context or a boot fault's detail
	Trees     []tree
}

// RootText returns the log's root, or "" if the verdict did not get that far.
func (v view) RootText() string {
	if v.LogRoot == (sml.Hash{}) {
		return ""
	}
	return v.LogRoot.String()
}

// MissingCount includes the files that the verdict does not list.
func (v view) MissingCount() int { return max(v.Unseen, len(v.Missing)) }

// Write writes the page of a verdict.
func Write(w io.Writer, v *validator.Verdict) error {
	t, err := template.New("page").Funcs(template.FuncMap{
		"number":   number[int],
		"size":     number[uint64],
		"worth":    report.Worth,
		"place":    place,
		"context":  report.Context,
		"replaced": report.Replaced,
		"maxRows":  func() int { return maxRows },
		"shown":    func(n int) int { return min(n, maxRows) },
	}).Parse(markup)
	if err != nil {
		return err
	}
	// A browser hashes the text after it has dropped carriage returns.
	css, js := strings.ReplaceAll(style, "\r", ""), strings.ReplaceAll(script, "\r", "")
	return t.Execute(w, view{
		Verdict:  v,
		Headline: headline(v),
		Policy:   fmt.Sprintf("default-src 'none'; style-src %s; script-src %s; base-uri 'none'; form-action 'none'", source(css), source(js)),
		Style:    template.CSS(css), //nolint:gosec // It is this package's own.
		Script:   template.JS(js),   //nolint:gosec // So is this.

		FaultRows: faultRows(v.Faults),
		Trees:     trees(v),
	})
}

// source names an inline style or script in a Content-Security-Policy.
func source(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func faultRows(faults []validator.Fault) [][]string {
	var rows [][]string
	bytes := 0
	for _, f := range faults {
		if len(rows) == maxSearched || bytes > maxSearchBytes {
			break
		}
		row := []string{f.Name.String(), report.Reason(f), f.Digest}
		if remark := report.Remark(f); remark != "" {
			row = append(row, remark)
		}
		for _, cell := range row {
			bytes += len(cell)
		}
		rows = append(rows, row)
	}
	return rows
}

// headline says what a pass established, or why the verdict is bad.
func headline(v *validator.Verdict) string {
	switch {
	case v.OK && v.IntegrityOnly:
		return "The evidence matches the TPM's quote. The files in it were not judged."
	case v.OK && len(v.Excused) > 0:
		return "The evidence matches the TPM's quote, and no fault was found, but excludes excused " + count(len(v.Excused), "executed file") + "."
	case v.OK:
		return "The evidence matches the TPM's quote, and no fault was found."
	}
	return strings.Join(report.Causes(v), ", ")
}

// place says which subtree holds the tamper.
func place(t validator.Tamper) string {
	switch {
	case t.Range != nil:
		return rangeText(*t.Range)
	case t.Prefix != nil:
		return "inventory node " + t.Prefix.String()
	}
	return "no subtree"
}

func rangeText(r validator.Range) string {
	if r.End <= r.Start+1 {
		return "measurement " + number(r.Start)
	}
	return "measurements " + number(r.Start) + " to " + number(r.End-1)
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return number(n) + " " + noun
}

// number groups the digits of n, which is not negative.
func number[N int | uint64](n N) string {
	digits := strconv.FormatUint(uint64(n), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
