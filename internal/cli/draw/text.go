package draw

import (
	"fmt"
	"strings"

	"example.com/dendro/internal/cli/report"
	"example.com/dendro/sml"
)

// chainEnds is how many links are drawn at each end of a long chain.
const chainEnds = 3

// String draws the forest with box-drawing characters. Registers show their
// whole value, and the nodes below them their first four bytes.
func (f *Forest) String() string {
	if len(f.Registers) == 0 {
		return "No epoch has begun: the registers hold nothing yet.\n"
	}
	var b strings.Builder
	fmt.Fprintf(&b, "Epoch %d, %s phase: %s, log size %d. The trees have room for %d.\n",
		f.Epoch, f.Phase, report.Count(f.Checkpoints, "checkpoint"), f.Measurements, f.Capacity)
	for _, r := range f.Registers {
		fmt.Fprintf(&b, "\nPCR %d  %s\n", r.PCR, r.Value)
		var parts []branch
		if r.Tree != nil {
			parts = append(parts, r.treeBranch())
		}
		if len(r.Chain) > 0 {
			parts = append(parts, chainBranch(r.Chain))
		}
		switch {
		case len(parts) > 0:
		case r.Value == sml.Hash{}:
			parts = []branch{{label: "free"}}
		default:
			parts = []branch{{label: "free: its last subtree has moved to an earlier register"}}
		}
		writeBranches(&b, "", parts)
	}
	return b.String()
}

// branch is a line of the drawing and the lines below it.
type branch struct {
	label string
	below []branch
}

func writeBranches(b *strings.Builder, indent string, branches []branch) {
	for i, br := range branches {
		fork, trunk := "├─ ", "│  "
		if i == len(branches)-1 {
			fork, trunk = "└─ ", "   "
		}
		b.WriteString(indent + fork + br.label + "\n")
		writeBranches(b, indent+trunk, br.below)
	}
}

func (r Register) treeBranch() branch {
	br := nodeBranch(*r.Tree)
	br.label += fmt.Sprintf("  %s tree of depth %d", r.State, r.Depth)
	if r.State == Open {
		br.below = append(br.below, branch{label: "(waits for its right half)"})
	}
	return br
}

func nodeBranch(n Node) branch {
	br := branch{label: label(n.Hash, n.Checkpoint)}
	for _, child := range n.Children {
		br.below = append(br.below, nodeBranch(child))
	}
	return br
}

func chainBranch(chain []Link) branch {
	br := branch{label: "then a chain of " + report.Count(len(chain), "link")}
	hidden := len(chain) - 2*chainEnds
	for i, link := range chain {
		text := label(link.Value, link.Checkpoint)
		if link.Checkpoint == nil {
			text += "  seal: a forgotten secret, then a digest of the roots"
		}
		switch {
		case hidden < 2 || i < chainEnds || i >= chainEnds+hidden:
			br.below = append(br.below, branch{label: text})
		case i == chainEnds:
			br.below = append(br.below, branch{label: fmt.Sprintf("… %d more", hidden)})
		}
	}
	return br
}

func label(h sml.Hash, c *Checkpoint) string {
	if c == nil {
		return fmt.Sprintf("%x", h[:4])
	}
	return fmt.Sprintf("%x  checkpoint %d, log size %d", h[:4], c.Number, c.Size)
}
