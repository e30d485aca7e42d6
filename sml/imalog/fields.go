package imalog

import (
	"bytes"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"example.com/dendro/internal/format/imang"
)

// ErrUnknownTemplate marks a template whose fields this package does not know.
// Its records can still be hashed and replayed.
var ErrUnknownTemplate = errors.New("unknown IMA template")

// Fields is the meaning of a record's data. The slices point into that data,
// and what the template lacks is empty.
type Fields struct {
	Algorithm string // "sha256", or "verity:sha256" for an fs-verity digest
	Digest    []byte
	Name      []byte // without its NUL; any other byte may occur, so escape it for display
	Signature []byte // the "sig" field; neither a module's appended signature nor "evmsig"
	Buffer    []byte // the "buf" field

	// IsBuffer says that the kernel measured Buffer, and not a file. No hash
	// covers the template's name, so a signed file could be passed off as
	// "ima-buf". IsBuffer is therefore set only if Digest is the hash of Buffer,
	// or if [Sum] lacks the algorithm to check that.
	IsBuffer bool

	// HasProcess says that the record also describes the process that caused
	// it, as "ima-cgpath" does. That text names no measured file.
	HasProcess bool
}

// Fields decodes the record's data, in either byte order. It fails with
// [ErrUnknownTemplate], or if the data is not exactly the template's fields.
func (r Record) Fields() (Fields, error) {
	if digest, name, ok := imang.Split(r.Template, r.Data); ok {
		return Fields{Algorithm: imang.Algorithm, Digest: digest, Name: name}, nil
	}
	return r.anyFields()
}

func (r Record) anyFields() (Fields, error) {
	if r.Template == legacyTemplate {
		return r.legacyFields()
	}
	l, ok := templateLayout(r.Template)
	if !ok {
		return Fields{}, fmt.Errorf("%w %.64q", ErrUnknownTemplate, r.Template)
	}
	var values [maxFields][]byte
	if !splitFields(values[:l.n], r.Data, binary.LittleEndian) && !splitFields(values[:l.n], r.Data, binary.BigEndian) {
		return Fields{}, fmt.Errorf("template %q: %d bytes of data do not divide into its %d fields", r.Template, len(r.Data), l.n)
	}
	var f Fields
	for i, value := range values[:l.n] {
		if err := f.set(l.fields[i], value, r.Violation); err != nil {
			return Fields{}, fmt.Errorf("template %q, field %d: %w", r.Template, i+1, err)
		}
	}
	if len(f.Buffer) > 0 {
		sum := Sum(f.Algorithm, f.Buffer)
		f.IsBuffer = sum == nil && !strings.Contains(f.Algorithm, ":") || sum != nil && bytes.Equal(f.Digest, sum)
	}
	return f, nil
}

func (r Record) legacyFields() (Fields, error) {
	digest, name, ok := splitLegacy(r.Data)
	if !ok || bytes.IndexByte(name, 0) >= 0 {
		return Fields{}, errLegacyData
	}
	f := Fields{Name: name}
	if err := f.set(bareDigest, digest, r.Violation); err != nil {
		return Fields{}, fmt.Errorf("template %q: %w", r.Template, err)
	}
	return f, nil
}

// splitFields reports whether data is exactly len(values) fields.
func splitFields(values [][]byte, data []byte, order binary.ByteOrder) bool {
	for i := range values {
		if len(data) < 4 {
			return false
		}
		n := order.Uint32(data)
		if data = data[4:]; uint64(n) > uint64(len(data)) {
			return false
		}
		values[i], data = data[:n:n], data[n:]
	}
	return len(data) == 0
}

// set checks one field and stores it. Where a template has two digests or two
// names, the one that is not limited in size wins.
func (f *Fields) set(kind field, value []byte, violation bool) (err error) {
	if len(value) == 0 && kind != bareDigest && kind != namedDigest && kind != fileName && kind != processText {
		return nil
	}
	switch kind {
	case bareDigest:
		algorithm := "sha1"
		if len(value) == md5Size {
			algorithm = "md5"
		} else if len(value) != sha1.Size && !violation {
			return fmt.Errorf("the digest has %d bytes, want 20 or 16", len(value))
		}
		if f.Digest == nil {
			f.Algorithm, f.Digest = algorithm, value
		}
	case namedDigest:
		f.Algorithm, f.Digest, err = splitDigest(value, violation)
	case modsigDigest:
		_, _, err = splitDigest(value, violation)
	case fileName, xattrNames, processText:
		end := len(value) - 1
		if end < 0 || bytes.IndexByte(value, 0) != end {
			return errors.New("the name does not end at its only NUL")
		}
		if kind == fileName && end >= len(f.Name) {
			f.Name = value[:end:end]
		}
		f.HasProcess = f.HasProcess || kind == processText
	case signature:
		f.Signature = value
	case buffer:
		f.Buffer = value
	case number32, number16:
		if kind == number32 && len(value) != 4 || kind == number16 && len(value) != 2 {
			return fmt.Errorf("the number cannot have %d bytes", len(value))
		}
	case otherBytes:
	}
	return err
}

// splitDigest decodes "[TYPE:]ALGORITHM:", NUL, digest. The zeros that stand in
// for a violation's digest need not have the algorithm's length.
func splitDigest(value []byte, violation bool) (algorithm string, digest []byte, err error) {
	prefix, digest, ok := bytes.Cut(value, []byte{':', 0})
	if !ok || !validTemplateName(prefix) && !violation {
		return "", nil, errors.New("the digest does not start with the name of its algorithm")
	}
	switch prefix = bytes.TrimPrefix(prefix, []byte("ima:")); string(prefix) {
	case "sha256": // the usual ones, without allocation
		algorithm = "sha256"
	case "sha1":
		algorithm = "sha1"
	case "sha512":
		algorithm = "sha512"
	default:
		algorithm = string(prefix)
	}
	h, known := Algorithm(strings.TrimPrefix(algorithm, "verity:"))
	if !violation && (len(digest) == 0 || known && len(digest) != h.Size()) {
		return "", nil, fmt.Errorf("a %q digest cannot have %d bytes", algorithm, len(digest))
	}
	return algorithm, digest, nil
}
