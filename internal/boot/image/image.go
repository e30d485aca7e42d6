// Package image works out what a boot will measure for a file, before it is booted.
package image

import (
	"bufio"
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"

	"example.com/dendro/internal/format/unpack"
)

// Kind is the part that a file plays in a boot.
type Kind string

// The kinds of file. They are told by content, never by name.
const (
	Kernel Kind = "kernel"
	Initrd Kind = "initrd"
	UKI    Kind = "uki"
	Addon  Kind = "addon"  // an EFI file that gives a UKI more sections, and has no kernel
	Loader Kind = "loader" // any other EFI program or driver
	Other  Kind = "other"  // such as GRUB's configuration and modules
)

// Digests has a digest for each bank: SHA-1, SHA-256, SHA-384 and SHA-512.
type Digests = map[crypto.Hash][]byte

// File is what firmware, shim, GRUB and the stubs measure for one file.
type File struct {
	Name string
	Kind Kind
	// Plain is of the file's bytes. GRUB logs it in PCR 9, as does the kernel's stub for an initrd.
	Plain Digests
	// Authenticode is what firmware and shim log in PCR 4. It is nil unless the file is an EFI file.
	Authenticode Digests

	// Padded is the same file as some loaders measure it, or nil. shim fills an unsigned EFI file
	// with zeros to a multiple of 8 bytes, and systemd-boot fills an initrd to a multiple of 4.
	Padded *File

	// The rest is for a UKI or an addon.

	// Sections are in the order in which systemd's stub measures them, for the default profile.
	// Of several .dtbauto or .efifw, the stub measures at most the one that fits the machine.
	Sections []Section
	// Kernel is the Authenticode digest of the kernel inside, which some stubs have logged in PCR 4.
	Kernel Digests
	// Cmdline is the command line that the stub passes on.
	Cmdline string
	// LoadOptions is what the kernel's stub logs in PCR 9 for Cmdline. It is nil without a command line.
	// It does not hold if the stub appends text from an addon or SMBIOS, or a console= of its own.
	LoadOptions Digests
	// Initrds are what the kernel's stub may log in PCR 9 for the initrd. systemd's stub appends archives
	// of its own to the section, and which ones depends on its version, so there can be several.
	// None holds if it also appends credentials, extensions, addons or the machine's boot secret.
	Initrds []Digests
}

// Section is a part of a UKI. The stub logs two events for it in PCR 11: Label, then Content.
type Section struct {
	Name    string  // such as ".linux"
	Label   Digests // of the name and a NUL
	Content Digests
}

// MaxSize is the size of the largest file that [Read] takes.
const MaxSize = 2 << 30

// headSize is how much of a file's content tells its kind.
const headSize = 4 << 10

// maxKernel bounds a kernel that is unpacked in memory.
const maxKernel = 256 << 20

// Read measures a file of the given size. A file that plays no known part is of the
// kind Other. It is an error if the file starts as an EFI file and is damaged.
func Read(name string, r io.ReaderAt, size int64) (File, error) {
	if size > MaxSize {
		return File{}, fmt.Errorf("the file is over the limit of %d GiB for a file that is booted", MaxSize>>30)
	}
	whole := io.NewSectionReader(r, 0, size)
	f := File{Name: name, Kind: Other}
	err := f.examine(whole)
	if err != nil {
		return File{}, err
	}
	sum := newSummer()
	if err := sum.add(whole); err != nil {
		return File{}, err
	}
	if f.Plain = sum.digests(); f.Padded != nil {
		f.Padded.Plain = f.Plain
	} else if f.Kind == Initrd && sum.pad(4) {
		f.Padded = &File{Name: name, Kind: Initrd, Plain: sum.digests()}
	}
	return f, nil
}

// MayBoot reports whether a file is an EFI file, a kernel or an initrd, unless
// it is damaged. It looks into a compressed file.
func MayBoot(r io.Reader) bool {
	head, inner, err := open(r)
	if inner != nil {
		defer inner.Close()
		return isInitrd(head) || isKernel(head)
	}
	return err == nil && (isInitrd(head) || isKernel(head) || isEFI(head))
}

// open returns the start of a file's content. For a compressed file, it also returns the rest.
func open(r io.Reader) (head []byte, inner io.ReadCloser, err error) {
	buffered := bufio.NewReader(r)
	content := io.Reader(buffered)
	if inner, err = unpack.Open(buffered); err != nil {
		return nil, nil, err
	} else if inner != nil {
		content = inner
	}
	head, err = io.ReadAll(io.LimitReader(content, headSize))
	return head, inner, err
}

// examine fills in all but the plain digests.
func (f *File) examine(whole *io.SectionReader) error {
	head, inner, err := open(again(whole))
	if inner != nil {
		defer inner.Close()
	}
	switch {
	case isInitrd(head):
		f.Kind = Initrd
		return nil
	case isKernel(head):
		f.Kind = Kernel
	case inner != nil || err != nil:
		return nil //nolint:nilerr // What cannot be unpacked has no part, and hashing finds a read error again.
	}
	if !isEFI(head) {
		return nil
	}
	if inner != nil { // On arm64, GRUB measures the packed kernel, and shim the unpacked one.
		content, err := io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(head), inner), maxKernel+1))
		if err != nil {
			return fmt.Errorf("the packed kernel is damaged: %w", err)
		} else if len(content) > maxKernel {
			return errors.New("the packed kernel is over the limit of 256 MiB")
		}
		whole = section(content)
	}
	return f.examineEFI(whole)
}

func (f *File) examineEFI(whole *io.SectionReader) error {
	p, err := parsePE(whole)
	if err != nil {
		return fmt.Errorf("the EFI file is damaged: %w", err)
	}
	sum, err := p.authenticode()
	if err != nil {
		return err
	}
	if f.Authenticode = sum.digests(); f.Kind == Other {
		f.Kind = Loader
	}
	if err := f.examineUKI(p); err != nil {
		return fmt.Errorf("the unified kernel image is damaged: %w", err)
	}
	if rest := whole.Size() % 8; p.signatures == 0 && rest != 0 {
		sum.write(make([]byte, 8-rest))
		padded := *f
		padded.Authenticode, f.Padded = sum.digests(), &padded
	}
	return nil
}

func hasAt(head []byte, offset int, magic string) bool {
	return bytes.HasPrefix(head[min(offset, len(head)):], []byte(magic))
}

// isInitrd knows cpio, and the two compressions that only the kernel still uses: legacy LZ4 and lzop.
func isInitrd(head []byte) bool {
	return hasAt(head, 0, "070701") || hasAt(head, 0, "070702") || hasAt(head, 0, "\x02\x21\x4c\x18") || hasAt(head, 0, "\x89LZO\x00")
}

// isKernel knows x86, arm64, RISC-V, and the mark that Linux gives its EFI files on every architecture.
func isKernel(head []byte) bool {
	return hasAt(head, 0x1fe, "\x55\xaa") && hasAt(head, 0x202, "HdrS") || hasAt(head, 0x38, "ARM\x64") || hasAt(head, 0x38, "RSC\x05") ||
		hasAt(head, 0, "MZ") && (hasAt(head, 0x38, "\xcd\x23\x82\x81") || hasAt(head, 4, "zimg"))
}
