package report

import (
	"fmt"
	"io"
	"strings"

	"example.com/dendro/agent/client"
	"example.com/dendro/validator"
)

// Attested is a verdict with what it cost.
type Attested struct {
	*validator.Verdict
	Traffic client.Traffic `json:"traffic"`
}

// Attestation prints the verdict on one machine.
func Attestation(w io.Writer, a *Attested, style Style) {
	verdict(page{w, style}, a.Verdict, fmt.Sprintf("%d bytes in %s", a.Traffic.Sent+a.Traffic.Received, count(int(a.Traffic.RoundTrips), "round trip")))
}

// Host is the outcome for one of several machines: a verdict, or an error that is safe to print.
type Host struct {
	Name    string    `json:"name"`
	Verdict *Attested `json:"verdict,omitempty"`
	Error   string    `json:"error,omitempty"`
}

// Hosts is the outcome for several machines.
type Hosts struct {
	OK       bool   `json:"ok"`
	Bad      int    `json:"bad"`
	Unjudged int    `json:"unjudged"`
	Hosts    []Host `json:"hosts"`
}

// Tally counts the outcomes.
func Tally(hosts []Host) *Hosts {
	all := &Hosts{Hosts: hosts}
	for _, h := range hosts {
		if h.Verdict == nil {
			all.Unjudged++
		} else if !h.Verdict.OK {
			all.Bad++
		}
	}
	all.OK = all.Bad+all.Unjudged == 0
	return all
}

// Fleet prints a row for each machine.
func Fleet(w io.Writer, all *Hosts, style Style) {
	width := len("HOST")
	for _, h := range all.Hosts {
		width = max(width, len(h.Name))
	}
	row := func(name, result, level, measurements, detail string) {
		fmt.Fprintln(w, strings.TrimRight(fmt.Sprintf("%-*s  %s  %-9s  %12s  %s", width, name, result, level, measurements, detail), " "))
	}
	row("HOST", "VERDICT", "ASSURANCE", "MEASUREMENTS", "FINDINGS")
	for _, h := range all.Hosts {
		if h.Verdict == nil {
			row(h.Name, style.Warn("ERROR  "), "", "", strings.Join(strings.Fields(h.Error), " "))
			continue
		}
		v := h.Verdict.Verdict
		result, detail := style.Good("PASS   "), ""
		if !v.OK {
			result, detail = style.Bad("FAIL   "), strings.Join(Causes(v.Tamper, v.Faults, v.Notices, v.Required != ""), ", ")+firstFaults(v.Faults)
		} else if v.IntegrityOnly {
			detail = "integrity alone was judged"
		}
		row(h.Name, result, string(v.Assurance), fmt.Sprint(v.Measurements), detail)
	}
	fmt.Fprintf(w, "\n%d passed, %d failed, %d could not be judged\n", len(all.Hosts)-all.Bad-all.Unjudged, all.Bad, all.Unjudged)
}

func firstFaults(faults []validator.Fault) string {
	const shown = 3
	var names strings.Builder
	for i, f := range faults {
		switch {
		case i == 0:
			names.WriteString(": " + f.Name.String())
		case i < shown:
			names.WriteString(", " + f.Name.String())
		default:
			return names.String() + ", …"
		}
	}
	return names.String()
}
