package report

import (
	"fmt"
	"io"
	"strings"

	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// Verdict prints the judgement of a piece of evidence.
func Verdict(w io.Writer, v *validator.Verdict, style Style) {
	p := page{w, style}
	var unmet []string
	if v.Required != "" {
		unmet = append(unmet, "too little assurance")
	}
	p.headline(v.OK, "the evidence matches the TPM's quote", v.Tamper, v.Faults, v.Notices, unmet...)
	p.row("assurance", "%s", assurance(v.Assurance))
	if v.Required != "" {
		p.row("required", "%s", p.Bad(sml.Text(v.Required).String()))
	}
	p.row("measurements", "%d in %s, epoch %d", v.Measurements, count(v.Checkpoints, "checkpoint"), v.Epoch)
	if e := v.Executions; e == (validator.Executions{}) {
		p.row("executions", "none measured: only what IMA's policy covers was seen")
	} else {
		p.row("executions", "%d hashed by the kernel; weaker: %d hashed after starting, %d found running", e.Kernel, e.Userspace, e.Late)
	}
	p.row("violations", "%d", v.Violations)
	if v.LogRoot != (sml.Hash{}) {
		p.row("log root", "%s", v.LogRoot)
	}
	p.scope(v.IntegrityOnly)
	p.findings(v.Tamper, v.Faults)
	list(p, p.Warn("Notices from the agent"), v.Notices, func(n validator.Notice) string {
		if n.Fails {
			return fmt.Sprintf("%s: %s %s", n.Code, n.Text, p.Bad("(fails the verdict)"))
		}
		return fmt.Sprintf("%s: %s", n.Code, n.Text)
	})
	p.limits(v.Limits)
}

// headline prints PASS with what was established, or FAIL with the causes.
func (p page) headline(ok bool, established string, tamper []validator.Tamper, faults []validator.Fault, notices []validator.Notice, causes ...string) {
	if ok {
		fmt.Fprintf(p.w, "%s: %s\n", p.Good("PASS"), established)
		return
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
	fmt.Fprintln(p.w, strings.TrimSuffix(p.Bad("FAIL")+": "+strings.Join(causes, ", "), ": "))
}

func (p page) scope(integrityOnly bool) {
	if integrityOnly {
		p.row("judged", "integrity alone: with no policy, any file passes and violations are only counted")
	}
}

func (p page) findings(tamper []validator.Tamper, faults []validator.Fault) {
	list(p, p.Bad("Tamper"), tamper, func(t validator.Tamper) string {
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
	switch level {
	case sml.Open:
		return "open (anyone who can open the TPM could rewrite the registers)"
	case sml.Sealed:
		return "sealed (root could start over, which only a validator that keeps --state would notice)"
	case sml.Anchored:
		return "anchored (from the seal on, nobody could rewrite the history without it showing)"
	}
	return sml.Text(level).String()
}
