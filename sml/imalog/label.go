package imalog

import (
	"bytes"
	"crypto/sha1"
	"encoding/binary"
	"slices"
	"strings"
)

// Relabelled reports whether the template's name makes the record mean something
// other than its data does. No hash covers that name.
//
// The kernel's own templates have the digest and the file's name in fixed places.
// A custom template is named by its format, which can make any field the digest.
// Such a record is held to the order in which kernels write fields: the digest is
// the first field that can be one, and the name is the field after it, or else
// the first that can be one. A signature, which a file's owner chooses, comes later.
func (r Record) Relabelled() bool {
	if r.Violation || !strings.Contains(r.Template, "|") {
		return false
	}
	f, err := r.Fields()
	if err != nil {
		return false // It is not read as any file.
	}
	l, _ := templateLayout(r.Template)
	values := make([][]byte, l.n)
	if !splitFields(values, r.Data, binary.LittleEndian) {
		splitFields(values, r.Data, binary.BigEndian)
	}
	digest := digestPlace(&l, values)
	return digest >= 0 && (!givesDigest(values[digest], &f) || !givesName(namePlace(&l, values, digest), &f))
}

// digestPlace returns the first field that names its algorithm, or else the first
// that has the size of a bare digest, or -1.
func digestPlace(l *layout, values [][]byte) int {
	named := slices.IndexFunc(values, func(value []byte) bool {
		_, _, err := splitDigest(value, false)
		return err == nil
	})
	if named >= 0 {
		return named
	}
	for i, value := range values {
		// A name may have that size too. It is one if it reads as one and is called one.
		if (len(value) == sha1.Size || len(value) == md5Size) && (l.fields[i] != fileName || !isName(value)) {
			return i
		}
	}
	return -1
}

// namePlace returns the field that holds the file's name, or nil.
func namePlace(l *layout, values [][]byte, digest int) []byte {
	if digest+1 < len(values) && isName(values[digest+1]) && !isNumber(l.fields[digest+1], values[digest+1]) {
		return values[digest+1]
	}
	for i, value := range values {
		if i != digest && isName(value) && !isNumber(l.fields[i], value) {
			return value
		}
	}
	return nil
}

func isName(value []byte) bool { return len(value) > 1 && bytes.IndexByte(value, 0) == len(value)-1 }

// isNumber allows for a user or a mode that ends in its only zero byte.
func isNumber(kind field, value []byte) bool {
	return (kind == number32 || kind == number16) && value[0] != '/'
}

func givesDigest(value []byte, f *Fields) bool {
	if algorithm, digest, err := splitDigest(value, false); err == nil {
		return algorithm == f.Algorithm && bytes.Equal(digest, f.Digest)
	}
	return bytes.Equal(value, f.Digest)
}

// givesName allows for the field "n", where a path of 256 bytes or more is cut to its last part.
func givesName(value []byte, f *Fields) bool {
	if value == nil {
		return len(f.Name) == 0
	}
	name := value[:len(value)-1]
	return bytes.Equal(name, f.Name) || len(f.Name) > 255 && f.Name[0] == '/' && bytes.HasSuffix(f.Name, name)
}
