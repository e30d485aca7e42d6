package report

import (
	"fmt"
	"io"

	"example.com/dendro/validator"
)

// Proof prints the judgement of a proof.
func Proof(w io.Writer, v *validator.ProofVerdict, style Style) {
	p := page{w, style}
	switch {
	case v.OK:
		fmt.Fprintf(w, "%s: %s\n", p.Good("PASS"), v.Proved)
	case v.Unmet != nil:
		fmt.Fprintf(w, "%s: the proof is sound, but not of what was wanted\n", p.Bad("FAIL"))
		p.row("wanted", "%s", v.Unmet)
		p.row("proved", "%s", v.Proved)
	default:
		fmt.Fprintf(w, "%s: nothing is proved\n", p.Bad("FAIL"))
		p.findings(v.Tamper, nil, nil)
		return
	}
	p.row("assurance", "%s", assurance(v.Assurance))
	p.row("measurements", "%d at the quoted checkpoint", v.Checkpoint.Size)
	p.row("log root", "%s", v.Checkpoint.LogRoot)
	p.limits(v.Limits)
}
