package image

import (
	"cmp"
	"debug/pe"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// Places in a PE file. debug/pe does not give them, and it refuses files that firmware runs.
const (
	headerPointerAt = 0x3c
	optionalAt      = 24 // from the PE header; the next three are from the optional header
	headersSizeAt   = 60
	checksumAt      = 64
	subsystemAt     = 68
	directorySize   = 8
	sectionSize     = 40
)

// executable is the layout of a PE file.
type executable struct {
	file     *io.SectionReader
	sections []pe.SectionHeader32
	// hashed are the runs of the headers that Authenticode covers, as pairs of offsets.
	hashed     [][2]int64
	signatures int64 // their size
}

// isEFI tells an EFI program, driver or ROM from a program for Windows.
func isEFI(head []byte) bool {
	if !hasAt(head, 0, "MZ") || len(head) < headerPointerAt+4 {
		return false
	}
	at := int64(binary.LittleEndian.Uint32(head[headerPointerAt:]))
	if at+optionalAt+subsystemAt+2 > int64(len(head)) || !hasAt(head, int(at), "PE\x00\x00") {
		return false
	}
	subsystem := binary.LittleEndian.Uint16(head[at+optionalAt+subsystemAt:])
	return subsystem >= pe.IMAGE_SUBSYSTEM_EFI_APPLICATION && subsystem <= pe.IMAGE_SUBSYSTEM_EFI_ROM
}

// parsePE takes a file for which isEFI holds.
func parsePE(file *io.SectionReader) (*executable, error) {
	var short error
	word := func(at int64) int64 {
		var b [4]byte
		if _, err := io.ReadFull(io.NewSectionReader(file, at, 4), b[:]); err != nil && short == nil {
			short = fmt.Errorf("its headers end at byte %d: %w", file.Size(), err)
		}
		return int64(binary.LittleEndian.Uint32(b[:]))
	}
	header := word(headerPointerAt)
	optional, count := header+optionalAt, word(header+4)>>16
	table, headersEnd := optional+word(header+20)&0xffff, word(optional+headersSizeAt)
	directories, known := map[int64]int64{0x10b: optional + 96, 0x20b: optional + 112}[word(optional)&0xffff]
	if !known {
		return nil, cmp.Or(short, fmt.Errorf("byte %d starts neither PE32 nor PE32+", optional))
	}
	p := &executable{file: file, hashed: [][2]int64{{0, optional + checksumAt}, {optional + checksumAt + 4, headersEnd}}}
	if word(directories-4) > pe.IMAGE_DIRECTORY_ENTRY_SECURITY {
		entry := directories + pe.IMAGE_DIRECTORY_ENTRY_SECURITY*directorySize
		p.hashed = [][2]int64{p.hashed[0], {p.hashed[1][0], entry}, {entry + directorySize, headersEnd}}
		if p.signatures = word(entry + 4); p.signatures > 0 && word(entry)+p.signatures > file.Size() {
			return nil, fmt.Errorf("it ends at byte %d, before the end of its signatures", file.Size())
		}
	}
	if short != nil {
		return nil, short
	} else if headersEnd > file.Size() || headersEnd < max(table+count*sectionSize, p.hashed[len(p.hashed)-1][0]) {
		return nil, fmt.Errorf("its headers claim to end at byte %d, which does not fit them or the file", headersEnd)
	}
	p.sections = make([]pe.SectionHeader32, count)
	if err := binary.Read(io.NewSectionReader(file, table, count*sectionSize), binary.LittleEndian, p.sections); err != nil {
		return nil, err
	}
	return p, p.checkSections(headersEnd)
}

// checkSections also bounds the work: all sections together are no larger than the file.
func (p *executable) checkSections(headersEnd int64) error {
	total := headersEnd + p.signatures
	for _, s := range p.sections {
		if s.SizeOfRawData > 0 && int64(s.PointerToRawData)+int64(s.SizeOfRawData) > p.file.Size() {
			return fmt.Errorf("it ends at byte %d, before the end of the section %q", p.file.Size(), nameOf(s))
		}
		total += int64(s.SizeOfRawData)
	}
	if total > p.file.Size() {
		return errors.New("its sections overlap")
	}
	return nil
}

func nameOf(s pe.SectionHeader32) string {
	name, _, _ := strings.Cut(string(s.Name[:]), "\x00")
	return name
}

// authenticode hashes as firmware does: the headers less the checksum and the place of the
// signatures, the sections in the file's order, and what is left before the signatures.
func (p *executable) authenticode() (*summer, error) {
	runs := slices.Clone(p.hashed)
	covered := runs[len(runs)-1][1]
	byPlace := func(a, b pe.SectionHeader32) int { return cmp.Compare(a.PointerToRawData, b.PointerToRawData) }
	for _, s := range slices.SortedStableFunc(slices.Values(p.sections), byPlace) {
		runs = append(runs, [2]int64{int64(s.PointerToRawData), int64(s.PointerToRawData) + int64(s.SizeOfRawData)})
		covered += int64(s.SizeOfRawData)
	}
	sum := newSummer()
	for _, run := range append(runs, [2]int64{covered, p.file.Size() - p.signatures}) {
		if err := sum.add(io.NewSectionReader(p.file, run[0], run[1]-run[0])); err != nil {
			return nil, err
		}
	}
	return sum, nil
}

// loaded returns a section as it is in memory, where it may be cut short or go on in zeros.
func (p *executable) loaded(s pe.SectionHeader32) *io.SectionReader {
	stored := io.NewSectionReader(p.file, int64(s.PointerToRawData), int64(s.SizeOfRawData))
	return io.NewSectionReader(zeroFilled{stored}, 0, int64(s.VirtualSize))
}

type zeroFilled struct{ stored *io.SectionReader }

func (z zeroFilled) ReadAt(p []byte, offset int64) (int, error) {
	stored := min(int64(len(p)), max(0, z.stored.Size()-offset))
	if n, err := io.ReadFull(io.NewSectionReader(z.stored, offset, stored), p[:stored]); err != nil {
		return n, err
	}
	clear(p[stored:])
	return len(p), nil
}
