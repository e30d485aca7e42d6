package report

import (
	"fmt"
	"io"

	"example.com/dendro/validator"
)

// Proof prints the judgement of a proof.
func Proof(w io.Writer, v *validator.ProofVerdict, style Style) {
	p := page{w, style}
	if v.Proved == nil {
		p.headline(false, "", v.Tamper, nil, nil, "nothing is proved")
		p.findings(v.Tamper, nil)
		return
	}
	p.headline(v.OK, v.Proved.String(), nil, nil, nil, "the proof is sound, but not of what was wanted")
	if v.Unmet != nil {
		p.row("wanted", "%s", p.Bad(fmt.Sprint(v.Unmet)))
		p.row("proved", "%s", v.Proved)
	}
	p.row("assurance", "%s", assurance(v.Assurance))
	p.row("measurements", "%d at the quoted checkpoint", v.Checkpoint.Size)
	p.row("log root", "%s", v.Checkpoint.LogRoot)
	p.limits(v.Limits)
}
