package bootpolicy

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"unicode"
)

// Encode writes the policy.
func (p *Policy) Encode(w io.Writer) error {
	switch {
	case p.choices != nil:
		return errKeylime
	case len(p.shapes) == 0:
		return errNoBoot
	}
	_, err := w.Write(p.text())
	return err
}

// text has the digests last, so that a file which is cut short passes no more than the whole.
func (p *Policy) text() []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "format = %q\nversion = %d\n\n", formatName, formatVersion)
	fmt.Fprintf(&b, "# Every event in these PCRs must be accounted for.\npcrs = %s\n", strings.ReplaceAll(fmt.Sprint(p.pcrs), " ", ", "))
	if p.secureBoot != "" {
		fmt.Fprintf(&b, "secure_boot = %q\n", p.secureBoot)
	}
	if p.sbat != "" {
		fmt.Fprintf(&b, "sbat = %q # shim's revocations, or newer ones\n", p.sbat)
	}
	if p.grubFiles != filesSecureBoot {
		fmt.Fprintf(&b, "grub_files = %q\n", p.grubFiles)
	}
	writeList(&b, "\n# Whatever these authorities signed may boot.\nauthorities", p.authorities.lines())
	writeList(&b, "\n# The kernel's command lines. {uuid}, {disk} and {file} are placeholders.\ncmdlines", texts(p.cmdlines))
	writeList(&b, "\n# What GRUB may do besides its routine.\ngrub_commands", texts(p.commands))
	b.WriteString("\n# A boot must show all the parts of one such table.")
	for i := range p.shapes {
		b.WriteString("\n[[boot]]\n")
		for pcr, want := range &p.shapes[i] {
			if len(want) > 0 {
				fmt.Fprintf(&b, "%s = [\"%s\"]\n", rest(pcr), strings.Join(want, `", "`))
			}
		}
	}
	b.WriteString("\n# What each part may be. The text after a digest is only a note.\n[digests]\n")
	for _, part := range parts {
		writeList(&b, part.name, p.digests[part.name].lines())
	}
	return b.Bytes()
}

func (l list) lines() (lines []string) {
	for _, digest := range slices.SortedFunc(maps.Keys(l), func(a, b string) int { return cmp.Or(cmp.Compare(l[a], l[b]), cmp.Compare(a, b)) }) {
		lines = append(lines, strings.TrimSpace(toHex([]byte(digest))+" "+l[digest]))
	}
	return lines
}

func texts(templates []template) (lines []string) {
	for _, t := range templates {
		lines = append(lines, t.text)
	}
	return lines
}

func writeList(b *bytes.Buffer, key string, lines []string) {
	switch len(lines) {
	case 0:
	case 1:
		fmt.Fprintf(b, "%s = [%s]\n", key, quoted(lines[0]))
	default:
		fmt.Fprintf(b, "%s = [\n", key)
		for _, line := range lines {
			fmt.Fprintf(b, "  %s,\n", quoted(line))
		}
		b.WriteString("]\n")
	}
}

// quoted writes a TOML string in which nothing is hidden from a reviewer.
func quoted(text string) string {
	hidden := func(c rune) bool { return !unicode.IsPrint(c) }
	if strings.ContainsAny(text, `\"`) && !strings.Contains(text, "'") && !strings.ContainsFunc(text, hidden) {
		return "'" + text + "'"
	}
	var b strings.Builder
	for _, c := range text {
		switch {
		case c == '"' || c == '\\':
			b.WriteString(`\` + string(c))
		case hidden(c):
			fmt.Fprintf(&b, `\U%08X`, c)
		default:
			b.WriteRune(c)
		}
	}
	return `"` + b.String() + `"`
}
