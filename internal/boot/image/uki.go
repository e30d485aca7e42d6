package image

import (
	"debug/pe"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf16"
)

const (
	maxCmdline = 64 << 10
	// maxZeros bounds what the sections take in memory beyond what the file stores.
	maxZeros = 128 << 20
)

// measuredSections are in the order of systemd's stub, which does not measure .pcrsig.
var measuredSections = [...]string{
	".linux", ".osrel", ".cmdline", ".initrd", ".ucode", ".splash", ".dtb", ".uname", ".sbat", ".pcrpkey", ".profile", ".dtbauto", ".hwids", ".efifw",
}

// profile has the sections that the stub uses, by name.
type profile map[string][]*io.SectionReader

// defaultProfile returns the sections before the first .profile, overridden by those up to the second.
func defaultProfile(p *executable) (profile, error) {
	base, first, zeros := profile{}, profile{}, int64(0)
	current, profiles := base, 0
	for _, s := range p.sections {
		name := nameOf(s)
		if name == ".profile" {
			if current, profiles = first, profiles+1; profiles > 1 {
				break
			}
		}
		if s.VirtualSize == 0 || name != ".pcrsig" && !slices.Contains(measuredSections[:], name) {
			continue
		}
		if zeros += unstored(s); zeros > maxZeros {
			return nil, fmt.Errorf("the section %q claims %d bytes, and the file has %d of them", name, s.VirtualSize, s.SizeOfRawData)
		}
		if current[name] == nil || name == ".dtbauto" || name == ".efifw" {
			current[name] = append(current[name], p.loaded(s))
		}
	}
	for name, sections := range first {
		base[name] = sections
	}
	return base, nil
}

func unstored(s pe.SectionHeader32) int64 { return max(0, int64(s.VirtualSize)-int64(s.SizeOfRawData)) }

func (f *File) examineUKI(p *executable) error {
	sections, err := defaultProfile(p)
	has := func(name string) bool { return sections[name] != nil }
	switch {
	case err != nil:
		return err
	case has(".linux"):
		f.Kind = UKI
		if f.Kernel, err = innerKernel(sections[".linux"][0]); err != nil {
			return fmt.Errorf("its kernel: %w", err)
		}
	case f.Kind == Loader && slices.ContainsFunc([]string{".cmdline", ".initrd", ".ucode", ".dtb", ".dtbauto"}, has):
		f.Kind = Addon
	default:
		return nil
	}
	for _, name := range measuredSections {
		for _, content := range sections[name] {
			sum := newSummer()
			if err := sum.add(content); err != nil {
				return err
			}
			f.Sections = append(f.Sections, Section{Name: name, Label: digestsOf([]byte(name + "\x00")), Content: sum.digests()})
		}
	}
	if has(".cmdline") {
		if f.Cmdline, err = commandLine(sections[".cmdline"][0]); err != nil {
			return err
		}
		text, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(f.Cmdline+"\x00"))) // The type is fixed.
		f.LoadOptions = digestsOf(text)
	}
	if f.Kind == UKI {
		f.Initrds, err = sections.initrds()
	}
	return err
}

// innerKernel returns nil for a kernel that is no EFI file.
func innerKernel(content *io.SectionReader) (Digests, error) {
	head, err := io.ReadAll(io.NewSectionReader(content, 0, headSize))
	if err != nil || !isEFI(head) {
		return nil, err
	}
	p, err := parsePE(content)
	if err != nil {
		return nil, err
	}
	sum, err := p.authenticode()
	if err != nil {
		return nil, err
	}
	return sum.digests(), nil
}

// commandLine ends the text at a NUL, turns control characters into spaces and trims it, as the stub does.
func commandLine(content *io.SectionReader) (string, error) {
	if content.Size() > maxCmdline {
		return "", errors.New("its command line is over the limit of 64 KiB")
	}
	data, err := io.ReadAll(again(content))
	text, _, _ := strings.Cut(string(data), "\x00")
	return strings.Trim(strings.Map(func(c rune) rune {
		if c < ' ' || c == 0x7f {
			return ' '
		}
		return c
	}, text), " "), err
}

// initrds joins the parts of the initrd as the stub does: each is padded to 4 bytes, unless it is the only one.
// It returns the result of systemd up to 256, and that of later versions, which pass on two more sections.
func (sections profile) initrds() (all []Digests, err error) {
	sum, parts := newSummer(), 0
	var alone Digests
	for _, version := range [][]struct{ section, file string }{
		{{".ucode", ""}, {".initrd", ""}, {".pcrsig", "tpm2-pcr-signature.json"}, {".pcrpkey", "tpm2-pcr-public-key.pem"}},
		{{".osrel", "os-release"}, {".profile", "profile"}},
	} {
		before := parts
		for _, part := range version {
			if sections[part.section] == nil {
				continue
			}
			if content := sections[part.section][0]; part.file == "" {
				err = sum.add(content)
			} else {
				err = addExtra(sum, part.file, content)
			}
			if err != nil {
				return nil, err
			}
			alone, parts = sum.digests(), parts+1
			sum.pad(4)
		}
		if parts > before && parts == 1 {
			all = append(all, alone)
		} else if parts > before {
			all = append(all, sum.digests())
		}
	}
	return all, nil
}

// addExtra hashes the cpio archive in which the stub passes a section on as a file in /.extra.
func addExtra(sum *summer, file string, content *io.SectionReader) error {
	header := func(inode, mode int, size int64, name, nameSizeFormat string) {
		fields := fmt.Appendf(nil, "070701%08x%08x%016x%08x%08x%08x%032x", inode, mode, 0, 1, 0, size, 0)
		sum.write(fmt.Appendf(fields, nameSizeFormat+"%08x%s\x00", len(name)+1, 0, name))
		sum.pad(4)
	}
	header(1, 0o040555, 0, ".extra", "%08x")
	header(2, 0o100444, content.Size(), ".extra/"+file, "%08x")
	if err := sum.add(content); err != nil {
		return err
	}
	sum.pad(4)
	header(0, 0, 0, "TRAILER!!!", "%08X") // The stub has this one as a constant, in upper case.
	return nil
}
