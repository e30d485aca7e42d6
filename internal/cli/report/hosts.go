package report

import (
	"fmt"
	"io"
	"strings"

	"example.com/dendro/validator"
)

// Host is the outcome for one of several machines: a verdict, or an error that
// is safe to print. It has both if what was to be kept of the verdict was not saved.
type Host struct {
	Name    string    `json:"name"`
	Verdict *Attested `json:"verdict,omitempty"`
	Error   string    `json:"error,omitempty"`
}

// Hosts is the outcome for several machines.
type Hosts struct {
	OK       bool `json:"ok"`
	Bad      int  `json:"bad"`
	Unjudged int  `json:"unjudged"`
	// Unsaved counts the hosts, good or bad, that have a verdict and an error.
	Unsaved int    `json:"unsaved"`
	Hosts   []Host `json:"hosts"`
}

// Tally counts the outcomes.
func Tally(hosts []Host) *Hosts {
	all := &Hosts{Hosts: hosts}
	for _, h := range hosts {
		if h.Verdict == nil {
			all.Unjudged++
			continue
		}
		if !h.Verdict.OK {
			all.Bad++
		}
		if h.Error != "" {
			all.Unsaved++
		}
	}
	all.OK = all.Bad+all.Unjudged+all.Unsaved == 0
	return all
}

// Fleet prints a row for each machine, and then their outdated packages, notices and limits.
func Fleet(w io.Writer, all *Hosts, style Style) {
	width := len("HOST")
	for _, h := range all.Hosts {
		width = max(width, len(h.Name))
	}
	row := func(name, result, level, measurements string, findings ...string) {
		line := fmt.Sprintf("%-*s  %s  %-9s  %12s  %s", width, name, result, level, measurements, strings.Join(findings, "; "))
		fmt.Fprintln(w, strings.TrimRight(line, " "))
	}
	row("HOST", "VERDICT", "ASSURANCE", "MEASUREMENTS", "FINDINGS")
	for _, h := range all.Hosts {
		if h.Verdict == nil {
			row(h.Name, style.Warn("ERROR  "), "", "", oneLine(h.Error))
			continue
		}
		v := h.Verdict.Verdict
		result, findings := style.Good("PASS   "), hostFindings(v, style)
		if !v.OK {
			result = style.Bad("FAIL   ")
		}
		if h.Error != "" {
			findings = append(findings, style.Warn(oneLine(h.Error)))
		}
		row(h.Name, result, string(v.Assurance), fmt.Sprint(v.Measurements), findings...)
	}
	page{w, style}.outdatedHosts(all)
	page{w, style}.remarks(all)
	fmt.Fprintf(w, "\n%d passed, %d failed, %d could not be judged\n", len(all.Hosts)-all.Bad-all.Unjudged, all.Bad, all.Unjudged)
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

func hostFindings(v *validator.Verdict, style Style) (findings []string) {
	if !v.OK {
		findings = append(findings, strings.Join(Causes(v), ", ")+firstNames(v.Faults, func(f validator.Fault) string { return f.Name.String() }))
	} else if v.IntegrityOnly && v.BootJudged {
		findings = append(findings, "the boot was judged, and no files")
	} else if v.IntegrityOnly {
		findings = append(findings, "integrity alone was judged")
	}
	if len(v.Excused) > 0 {
		names := firstNames(v.Excused, func(f validator.File) string { return f.Name.String() })
		findings = append(findings, style.Warn(Count(len(v.Excused), "executed file")+" excused")+names)
	}
	if len(v.Approved) > 0 {
		names := firstNames(v.Approved, func(f validator.File) string { return f.Name.String() })
		findings = append(findings, Count(len(v.Approved), "file")+" approved"+names)
	}
	if old := byPackage(v.Outdated); len(old) > 0 {
		names := firstNames(old, func(files []validator.Outdated) string { return files[0].Package.String() })
		findings = append(findings, style.Warn(Count(len(old), "outdated package"))+names)
	}
	if v.FellFrom != "" {
		findings = append(findings, style.Warn("fell from "+string(v.FellFrom)))
	}
	return findings
}

// shownNames bounds the files or hosts that one line names.
const shownNames = 3

// firstNames returns a colon and the first few names, or "" if there are none.
func firstNames[T any](all []T, name func(T) string) string {
	if len(all) == 0 {
		return ""
	}
	var names []string
	for _, each := range all[:min(len(all), shownNames)] {
		names = append(names, name(each))
	}
	if len(all) > shownNames {
		names = append(names, "…")
	}
	return ": " + strings.Join(names, ", ")
}
