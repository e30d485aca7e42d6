package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/dendro/internal/cli/compare"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Diff prints how two inventories differ.
func Diff(w io.Writer, d *compare.Difference, style Style) {
	p := page{w, style}
	changed := make(map[sml.Text]bool, len(d.Changed))
	for _, c := range d.Changed {
		changed[c.Name] = true
	}
	violations := slices.DeleteFunc(slices.Clone(d.Added), func(f compare.File) bool { return !f.Violation() })
	elsewhere := func(f compare.File) bool { return changed[f.Name] || f.Violation() }
	added, missing := slices.DeleteFunc(slices.Clone(d.Added), elsewhere), slices.DeleteFunc(slices.Clone(d.Missing), elsewhere)

	counts := fmt.Sprintf("%d new, %d changed, %d missing", len(added), len(d.Changed), len(missing))
	if len(violations) > 0 {
		counts += ", " + Count(len(violations), "violation")
	}
	p.sameness(d.Same, "both have the same files", counts)
	p.row("items", "%d old, %d new", d.OldItems, d.NewItems)
	p.row("hashes", "%d (inner nodes that differed)", d.Hashes)
	p.excluded(d.Scope)
	list(p, p.Bad("New"), added, diffLine)
	list(p, p.Bad("Changed"), d.Changed, func(c compare.Change) string {
		const was, now = "\n    was ", "\n    now "
		return c.Name.String() + was + strings.Join(c.Old, was) + now + strings.Join(c.New, now)
	})
	list(p, p.Warn("Missing"), missing, diffLine)
	list(p, p.Bad("New violations"), violations, func(f compare.File) string { return f.Name.String() })
}

// OrderedDiff prints how two logs differ, place by place.
func OrderedDiff(w io.Writer, d *compare.OrderedDifference, style Style) {
	p := page{w, style}
	// Only one log can be the longer, so the faults come first in both lists.
	n := len(d.Faults)
	counts := fmt.Sprintf("%s, %d new, %d missing", Count(n, "faulty position"), len(d.Added)-n, len(d.Missing)-n)
	if len(d.Tamper) > 0 {
		counts += ", " + Count(len(d.Tamper), "tampered subtree")
	}
	p.sameness(d.Same, "both have the same measurements in the same order", counts)
	p.row("measurements", "%d old, %d new", d.OldSize, d.NewSize)
	p.row("hashes", "%d (parents recalculated from their children)", d.Hashes)
	p.row("nodes", "(a) %d good, (b) %d bad, (c) %d impossible, (d) %d with one child", d.Cases.A, d.Cases.B, d.Cases.C, d.Cases.D)
	p.excluded(d.Scope)
	list(p, p.Bad("Tamper (not judged)"), d.Tamper, func(s treebuilder.Range) string { return span(s.Start, s.End) })
	faults := make([]string, n)
	for i, at := range d.Faults {
		faults[i] = fmt.Sprintf("%d\n    was %s\n    now %s", at, diffLine(d.Missing[i].File), diffLine(d.Added[i].File))
	}
	list(p, p.Bad("Faulty positions"), faults, func(line string) string { return line })
	placed := func(m compare.Placed) string { return fmt.Sprintf("%d  %s", m.Position, diffLine(m.File)) }
	list(p, p.Bad("New"), d.Added[n:], placed)
	list(p, p.Warn("Missing"), d.Missing[n:], placed)
}

func (p page) sameness(same bool, agreement, counts string) {
	if same {
		fmt.Fprintf(p.w, "%s: %s\n", p.Good("SAME"), agreement)
	} else {
		fmt.Fprintf(p.w, "%s: %s\n", p.Bad("DIFFERENT"), counts)
	}
}

func (p page) excluded(s compare.Scope) {
	if len(s.Excludes) > 0 {
		p.row("excluded", "%s, by %s", Count(s.Excluded, "difference"), Count(len(s.Excludes), "pattern"))
	}
}

func diffLine(f compare.File) string {
	if f.Class != sml.ClassFile.String() {
		return fmt.Sprintf("%s  %s (%s)", f.Name, f.Digest, f.Class)
	}
	return fmt.Sprintf("%s  %s", f.Name, f.Digest)
}
