package report

import (
	"fmt"
	"io"

	"example.com/dendro/validator"
)

// Replay prints the judgement of an IMA log.
func Replay(w io.Writer, v *validator.ReplayVerdict, style Style) {
	p := page{w, style}
	established, matched := "the log agrees with itself, but no PCR vouches for it", "not checked (give --expect)"
	switch {
	case v.Matched == nil:
	case *v.Matched == 0:
		matched = "none"
	case *v.Matched == v.Entries:
		established, matched = "the log replays to the expected PCR values", fmt.Sprintf("%d of %d", v.Entries, v.Entries)
	default:
		established = "a prefix of the log replays to the expected PCR values"
		matched = p.Warn(fmt.Sprintf("%d of %d (no PCR value vouches for the rest)", *v.Matched, v.Entries))
	}
	p.headline(v.OK, established+wanted(v.IntegrityOnly, v.Excused), Causes(&validator.Verdict{Blind: v.Blind, Tamper: v.Tamper, Faults: v.Faults}))
	p.row("entries", "%d", v.Entries)
	p.row("matched", "%s", matched)
	p.row("violations", "%d", v.Violations)
	p.row("log root", "%s", v.LogRoot)
	p.row("inventory root", "%s", v.InventoryRoot)
	p.scope(v.IntegrityOnly, v.Blind)
	p.findings(v.Tamper, v.Faults, v.Excused)
	p.outdated(v.Outdated)
	p.limits(v.Limits)
}
