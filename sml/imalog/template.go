package imalog

import (
	"slices"
	"strings"
)

// A field is one of the kernel's template fields, as far as it matters here.
type field uint8

const (
	bareDigest   field = iota // the digest alone
	namedDigest               // "ALGORITHM:", NUL, digest
	modsigDigest              // the same, of a module without its signature; may be empty
	fileName                  // ends in NUL
	xattrNames                // ends in NUL; may be empty
	processText               // the ancestors or the control group of the process; ends in NUL
	signature
	buffer
	otherBytes
	number32 // may be empty
	number16 // may be empty
)

// maxFields is the kernel's limit on the fields of one template.
const maxFields = 15

// A layout lists the fields of a template.
type layout struct {
	fields [maxFields]field
	n      int
}

func layoutOf(fields ...field) (l layout) {
	l.n = copy(l.fields[:], fields)
	return l
}

// templateLayout returns the layout of a built-in template, or of a custom one,
// whose name is its format.
func templateLayout(template string) (layout, bool) {
	switch template {
	case legacyTemplate:
		return layoutOf(bareDigest, fileName), true
	case "ima-ng", "ima-ngv2":
		return layoutOf(namedDigest, fileName), true
	case "ima-sig", "ima-sigv2":
		return layoutOf(namedDigest, fileName, signature), true
	case "ima-buf":
		return layoutOf(namedDigest, fileName, buffer), true
	case "ima-modsig":
		return layoutOf(namedDigest, fileName, signature, modsigDigest, otherBytes), true
	case "evm-sig":
		return layoutOf(namedDigest, fileName, otherBytes, xattrNames, otherBytes, otherBytes,
			number32, number32, number16), true
	case "ima-cgpath", "ima-dep-cgn": // From patches that the kernels of TDX guests carry.
		return layoutOf(processText, processText, namedDigest, fileName), true
	}
	var l layout
	for id := range strings.SplitSeq(template, "|") {
		f, ok := fieldByID[id]
		if !ok || l.n == maxFields {
			return layout{}, false
		}
		l.fields[l.n] = f
		l.n++
	}
	return l, true
}

// fieldByID has the identifiers that the format of a custom template may use.
var fieldByID = map[string]field{
	"d": bareDigest, "d-ng": namedDigest, "d-ngv2": namedDigest, "d-modsig": modsigDigest,
	"n": fileName, "n-ng": fileName, "xattrnames": xattrNames,
	"dep": processText, "cg-path": processText, "cgn": processText,
	"sig": signature, "buf": buffer,
	"modsig": otherBytes, "evmsig": otherBytes, "xattrlengths": otherBytes, "xattrvalues": otherBytes,
	"iuid": number32, "igid": number32, "imode": number16,
}

// nameIndex returns the position of the first name field, or -1.
func (l *layout) nameIndex() int { return slices.Index(l.fields[:l.n], fileName) }
