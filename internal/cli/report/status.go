package report

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Status prints the daemon's account of itself.
func Status(w io.Writer, s sml.Status, style Style) {
	p := page{w, style}
	if s.Trouble != "" {
		fmt.Fprintf(w, "%s: %s\n", p.Bad("dendrod is in trouble"), s.Trouble)
	} else {
		fmt.Fprintln(w, p.Bold("dendrod is running"))
	}
	if s.Waiting > 0 {
		p.row("measurements", "%d (%d waiting for a checkpoint)", s.Measurements, s.Waiting)
	} else {
		p.row("measurements", "%d", s.Measurements)
	}
	if s.TreeTPM {
		p.row("checkpoints", "%d, by TPM_Tree_Extend", s.Checkpoints)
	} else {
		p.row("checkpoints", "%d, in %s", s.Checkpoints, Count(s.TPMExtends, "TPM extend"))
	}
	if s.Notices > 0 {
		p.row("notices", "%s", p.Warn(fmt.Sprintf("%d (see `dendro log`)", s.Notices)))
	}
	pcrs := make([]string, len(s.PCRs))
	for i, pcr := range s.PCRs {
		pcrs[i] = strconv.Itoa(pcr)
	}
	p.row("registers", "PCR %s", strings.Join(pcrs, ", "))
	p.row("exec", "%s (%s)", sml.Text(s.ExecMode), s.ExecReason)
	if !s.WatchingSince.IsZero() {
		p.row("watching since", "%s", s.WatchingSince.UTC().Format("2006-01-02 15:04:05 MST"))
	}
	p.row("phase", "%s", phase(s))
	p.row("epoch", "%d", s.Epoch)
	p.row("assurance", "%s", assurance(s.Assurance))
	if s.AssuranceReason != "" {
		p.row("", "%s", s.AssuranceReason)
	}
	p.row("log root", "%s", s.LogRoot)
	p.row("inventory root", "%s", s.InventoryRoot)
	fmt.Fprintf(w, "\n%s\n", p.Dim("Nothing signs this. For proof, use `dendro quote` and `dendro verify`."))
}

func phase(s sml.Status) string {
	switch s.Phase {
	case "tree":
		return fmt.Sprintf("tree (the forest holds up to %d checkpoints)", treebuilder.Capacity(len(s.PCRs)))
	case "linear":
		return "linear (checkpoints extend a chain on the last register)"
	}
	return sml.Text(s.Phase).String()
}
