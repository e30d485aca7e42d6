// Package image works out what a boot will measure for a file, before it is booted.
package image

import (
	"crypto"
	"errors"
	"io"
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

	// The rest is for a UKI or an addon.

	// Sections are in the order in which systemd's stub measures them.
	Sections []Section
	// Kernel is the Authenticode digest of the kernel inside, which some stubs have logged in PCR 4.
	Kernel Digests
	// Cmdline is the command line that the stub passes on.
	Cmdline string
	// LoadOptions is what the kernel's stub logs in PCR 9 for Cmdline. It is nil without a command line.
	LoadOptions Digests
	// Initrds are what the kernel's stub may log in PCR 9 for the initrd. systemd's stub appends archives
	// of its own to the section, and which ones depends on its version, so there can be several.
	Initrds []Digests
}

// Section is a part of a UKI. The stub logs two events for it in PCR 11: Label, then Content.
type Section struct {
	Name    string  // such as ".linux"
	Label   Digests // of the name and a NUL
	Content Digests
}

// Read measures a file of the given size.
func Read(name string, r io.ReaderAt, size int64) (File, error) {
	return File{Name: name}, errors.ErrUnsupported
}
