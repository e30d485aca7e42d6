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
	established := "the evidence matches the TPM's quote"
	if v.BootJudged {
		established += "; the boot policy accepts the boot"
	}
	established += wanted(v.IntegrityOnly, v.Excused)
	if len(v.Approved) > 0 {
		established += "; " + Count(len(v.Approved), "file") + " passed by approval"
	}
	p.headline(v.OK, established, Causes(v))
	p.row("assurance", "%s", assurance(v.Assurance))
	if v.FellFrom != "" {
		p.row("fell from", "%s, which this machine had in an earlier verdict", p.Warn(sml.Text(v.FellFrom).String()))
	}
	if v.Required != "" {
		p.row("required", "%s", p.Bad(sml.Text(v.Required).String()))
	}
	p.row("measurements", "%d in %s, epoch %d", v.Measurements, Count(v.Checkpoints, "checkpoint"), v.Epoch)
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
		p.row("descent", "%s opened; the rest was pruned", Count(v.Hashes, "inner node"))
	}
	if traffic != "" {
		p.row("moved", "%s", traffic)
	}
	if v.BootJudged && v.IntegrityOnly {
		p.row("judged", "the boot, and no files: with no policy, any file passes and violations are only counted")
	} else {
		p.scope(v.IntegrityOnly, v.Blind)
	}
	p.findings(v.Tamper, v.Faults, v.Excused)
	list(p, p.Bold("Approved: passed only by an approval of the digest"), v.Approved, p.file)
	p.outdated(v.Outdated)
	shown := v.Missing[:min(len(v.Missing), shownMissing)]
	list(p, p.Bold("Missing: in the reference and not measured, which is no fault"), shown, p.file)
	if v.Unseen > len(shown) {
		fmt.Fprintf(p.w, "  and %d more; dendro diff lists them all\n", v.Unseen-len(shown))
	}
	list(p, p.Warn("Notices from the agent"), v.Notices, p.notice)
	p.limits(v.Limits)
}

func (p page) notice(n validator.Notice) string {
	if n.Fails {
		return fmt.Sprintf("%s: %s %s", n.Code, n.Text, p.Bad("(fails the verdict)"))
	}
	return fmt.Sprintf("%s: %s", n.Code, n.Text)
}

// headline prints PASS with what was established, or FAIL with the causes.
func (p page) headline(ok bool, established string, causes []string) {
	if ok {
		fmt.Fprintf(p.w, "%s: %s\n", p.Good("PASS"), established)
	} else {
		fmt.Fprintln(p.w, strings.TrimSuffix(p.Bad("FAIL")+": "+strings.Join(causes, ", "), ": "))
	}
}

func wanted(integrityOnly bool, excused []validator.File) string {
	switch {
	case integrityOnly:
		return ""
	case len(excused) > 0:
		return "; no file is a fault, but excludes excused " + Count(len(excused), "executed file")
	}
	return "; no file is a fault"
}

// Causes says in a few words each why a verdict is bad.
func Causes(v *validator.Verdict) (causes []string) {
	if v.Required != "" {
		causes = append(causes, "too little assurance")
	}
	if v.Blind {
		causes = append(causes, "no file was measured")
	}
	if len(v.Tamper) > 0 {
		causes = append(causes, Count(len(v.Tamper), "sign")+" of tamper")
	}
	boot, files := bootCause(v.Faults)
	if causes = append(causes, boot...); len(files) > 0 {
		causes = append(causes, countFaults(files))
	}
	failing := 0
	for _, n := range v.Notices {
		if n.Fails {
			failing++
		}
	}
	if failing > 0 {
		causes = append(causes, Count(failing, "failing notice"))
	}
	return causes
}

func countFaults(faults []validator.Fault) string {
	executed := 0
	for _, f := range faults {
		if f.Executed {
			executed++
		}
	}
	if executed == 0 {
		return Count(len(faults), "fault")
	}
	return fmt.Sprintf("%s (%d executed)", Count(len(faults), "fault"), executed)
}

// Reason says why a file is a fault, and whether it was executed.
func Reason(f validator.Fault) string {
	if f.Executed {
		return string(f.Reason) + ", executed"
	}
	return string(f.Reason)
}

func (p page) scope(integrityOnly, blind bool) {
	if integrityOnly {
		p.row("judged", "integrity alone: with no policy, any file passes and violations are only counted")
	} else if blind {
		p.row("judged", "%s: the log could not have seen any file, whatever ran", p.Bad("nothing"))
	}
}

func (p page) findings(tamper []validator.Tamper, faults []validator.Fault, excused []validator.File) {
	list(p, p.Bad("Tamper"), tamper, func(t validator.Tamper) string {
		if t.Prefix != nil {
			return fmt.Sprintf("%s (under %s): %s", t.Check, t.Prefix, t.Detail)
		} else if t.Range != nil {
			return fmt.Sprintf("%s (%s): %s", t.Check, span(t.Range.Start, t.Range.End), t.Detail)
		}
		return fmt.Sprintf("%s: %s", t.Check, t.Detail)
	})
	list(p, p.Bad("Faults"), faults, func(f validator.Fault) string {
		reason := Reason(f)
		if f.Executed {
			reason = p.Bad(reason)
		}
		line := strings.TrimSuffix(fmt.Sprintf("%s: %s  %s", f.Name, reason, f.Digest), "  ")
		if BootPart(f) != "" {
			return line + "\n    " + Remark(f)
		}
		if f.Package != "" {
			line += "\n    " + p.Dim(owner(f))
		}
		return line + p.context(f.Context)
	})
	list(p, p.Warn("Excused: executed, and passed only by an exclude; --strict-excludes makes these faults"), excused, p.file)
}

func (p page) file(f validator.File) string {
	if f.Digest == "" {
		return f.Name.String() + p.context(f.Context)
	}
	return fmt.Sprintf("%s  %s", f.Name, p.Dim(f.Digest)) + p.context(f.Context)
}

// context returns a further line for an element of a list, if there is a context.
func (p page) context(c *sml.Context) string {
	if c == nil {
		return ""
	}
	return "\n    " + p.Dim(Context(c))
}

// Context says who ran a file, and whose word that is. It is empty for nil.
func Context(c *sml.Context) string {
	if c == nil {
		return ""
	}
	return "the agent says: " + c.String()
}

func (p page) limits(limits []string) {
	list(p, p.Bold("Limits"), limits, p.Dim)
}

// span names the measurements from start up to, and not including, end.
func span(start, end uint64) string {
	if end <= start+1 {
		return fmt.Sprintf("measurement %d", start)
	}
	return fmt.Sprintf("measurements %d to %d", start, end-1)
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
		return "since it was anchored, nobody could rewrite the history without it showing"
	default:
		return "anyone who can open the TPM could rewrite the registers"
	}
}
