package bootpolicy

import (
	"regexp"
	"slices"
)

// section is an event of PCR 11, with the name that the event before it measured, if any.
type section struct {
	name string
	event
	bare bool // a name that no content follows
}

var (
	sectionNames = []string{
		".linux", ".osrel", ".cmdline", ".initrd", ".ucode", ".splash", ".dtb", ".uname", ".sbat", ".pcrpkey",
		".profile", ".dtbauto", ".hwids", ".efifw",
	}
	sectionName = regexp.MustCompile(`^\.[a-z]{1,7}$`)
)

func (e event) section() string {
	for _, name := range sectionNames {
		if e.isOneOf(name + "\x00") {
			return name
		}
	}
	if name := narrow(e.data); sectionName.MatchString(name) && e.isOneOf(name+"\x00") {
		return name
	}
	return ""
}

func readSections(events []event) (sections []section) {
	for i := 0; i < len(events); i++ {
		name := events[i].section()
		bare := i == len(events)-1
		if name != "" && !bare {
			i++
		}
		sections = append(sections, section{name, events[i], bare})
	}
	return sections
}

func sectionPart(name string) string {
	switch name {
	case ".linux":
		return kernel
	case ".initrd", ".ucode":
		return initrd
	case ".cmdline":
		return cmdline
	}
	return uki
}

func (j *judge) hasSection(name string) bool {
	return slices.ContainsFunc(j.sections, func(s section) bool { return s.name == name })
}

// vouchedUKI reports whether the initrd that the kernel got is that of a signed
// or shipped UKI. Root can write sections into PCR 11, so the caller must also
// have a listed command line: a bare kernel gets its initrd through initrd=, or
// from a loader that measures text.
func (j *judge) vouchedUKI() bool {
	return j.vouched > 0 && j.hasSection(".linux") && j.hasSection(".initrd") &&
		j.boot.Pinned[9] >= 0 && j.clean(8, 12, 13) && len(j.early[8]) == 0 && !slices.Contains(j.seen[12], cmdline)
}

// ukiSections judges PCR 11.
func (j *judge) ukiSections() {
	changed := false
	for _, s := range j.sections {
		part := sectionPart(s.name)
		switch {
		case s.name == "" || s.bare:
			j.other(s.event)
		case j.listed(s.event, part):
		case j.vouched > 0 && part != cmdline:
			j.see(s.event, part)
		default:
			changed = changed || part != uki
			j.reject(s.event, finding{part: part, note: "section " + s.name + " of the UKI", verified: true})
		}
	}
	j.ukiInitrd = slices.Contains(j.seen[11], initrd)
	// The image's own digest changes with any section.
	for i := range j.findings {
		if f := &j.findings[i]; changed && f.part == uki {
			f.echo = true
		}
	}
}
