package report

import (
	"fmt"
	"io"
	"strings"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// Verdict prints the judgement of a piece of evidence.
func Verdict(w io.Writer, v *validator.Verdict, style Style) { verdict(page{w, style}, v, "") }

// shownMissing bounds the list of files that were not measured.
const shownMissing = 20

func verdict(p page, v *validator.Verdict, traffic string) {
	p.headline(v.OK, "the evidence matches the TPM's quote"+wanted(v.IntegrityOnly), Causes(v.Tamper, v.Faults, v.Notices, v.Required != ""))
	p.row("assurance", "%s", assurance(v.Assurance))
	if v.Required != "" {
		p.row("required", "%s", p.Bad(sml.Text(v.Required).String()))
	}
	p.row("measurements", "%d in %s, epoch %d", v.Measurements, count(v.Checkpoints, "checkpoint"), v.Epoch)
	if e := v.Executions; v.Mode == validator.ModeFast {
		p.row("mode", "fast")
	} else if e == (validator.Executions{}) {
		p.row("executions", "none measured: only what IMA's policy covers was seen")
	} else {
		p.row("executions", "%d hashed by the kernel; weaker: %d hashed after starting, %d found running", e.Kernel, e.Userspace, e.Late)
	}
	p.row("violations", "%d", v.Violations)
	if v.LogRoot != (sml.Hash{}) {
		p.row("log root", "%s", v.LogRoot)
	}
	if v.Hashes > 0 {
		p.row("descent", "%s opened; the rest was pruned", count(v.Hashes, "inner node"))
	}
	if traffic != "" {
		p.row("moved", "%s", traffic)
	}
	p.scope(v.IntegrityOnly)
	p.findings(v.Tamper, v.Faults)
	shown := v.Missing[:min(len(v.Missing), shownMissing)]
	list(p, p.Bold("Missing: in the reference and not measured, which is no fault"), shown, func(f validator.File) string {
		return fmt.Sprintf("%s  %s", f.Name, p.Dim(f.Digest))
	})
	if v.Unseen > len(shown) {
		fmt.Fprintf(p.w, "  and %d more; dendro diff lists them all\n", v.Unseen-len(shown))
	}
	list(p, p.Warn("Notices from the agent"), v.Notices, func(n validator.Notice) string {
		if n.Fails {
			return fmt.Sprintf("%s: %s %s", n.Code, n.Text, p.Bad("(fails the verdict)"))
		}
		return fmt.Sprintf("%s: %s", n.Code, n.Text)
	})
	p.limits(v.Limits)
}

// headline prints PASS with what was established, or FAIL with the causes.
func (p page) headline(ok bool, established string, causes []string) {
	if ok {
		fmt.Fprintf(p.w, "%s: %s\n", p.Good("PASS"), established)
	} else {
		fmt.Fprintln(p.w, strings.TrimSuffix(p.Bad("FAIL")+": "+strings.Join(causes, ", "), ": "))
	}
}

func wanted(integrityOnly bool) string {
	if integrityOnly {
		return ""
	}
	return "; no file is a fault"
}

// Causes says in a few words each why a verdict is bad.
func Causes(tamper []validator.Tamper, faults []validator.Fault, notices []validator.Notice, unassured bool) (causes []string) {
	if unassured {
		causes = append(causes, "too little assurance")
	}
	failing := 0
	for _, n := range notices {
		if n.Fails {
			failing++
		}
	}
	if len(tamper) > 0 {
		causes = append(causes, count(len(tamper), "sign")+" of tamper")
	}
	if len(faults) > 0 {
		causes = append(causes, count(len(faults), "fault"))
	}
	if failing > 0 {
		causes = append(causes, count(failing, "failing notice"))
	}
	return causes
}

func (p page) scope(integrityOnly bool) {
	if integrityOnly {
		p.row("judged", "integrity alone: with no policy, any file passes and violations are only counted")
	}
}

func (p page) findings(tamper []validator.Tamper, faults []validator.Fault) {
	list(p, p.Bad("Tamper"), tamper, func(t validator.Tamper) string {
		if t.Prefix != nil {
			return fmt.Sprintf("%s (under %s): %s", t.Check, t.Prefix, t.Detail)
		}
		return fmt.Sprintf("%s%s: %s", t.Check, place(t.Range), t.Detail)
	})
	list(p, p.Bad("Faults"), faults, func(f validator.Fault) string {
		return strings.TrimSuffix(fmt.Sprintf("%s: %s  %s", f.Name, f.Reason, f.Digest), "  ")
	})
}

func (p page) limits(limits []string) {
	list(p, p.Bold("Limits"), limits, p.Dim)
}

func place(r *validator.Range) string {
	switch {
	case r == nil:
		return ""
	case r.End <= r.Start+1:
		return fmt.Sprintf(" (measurement %d)", r.Start)
	}
	return fmt.Sprintf(" (measurements %d to %d)", r.Start, r.End-1)
}

// assurance names a level and says what it is worth.
func assurance(level sml.Assurance) string {
	return fmt.Sprintf("%s (%s)", sml.Text(level), Worth(level))
}

// Worth says who could rewrite a history that has this level.
func Worth(level sml.Assurance) string {
	switch level {
	case sml.Sealed:
		return "root could start over, which only a validator that keeps --state would notice"
	case sml.Anchored:
		return "from the seal on, nobody could rewrite the history without it showing"
	default:
		return "anyone who can open the TPM could rewrite the registers"
	}
}
