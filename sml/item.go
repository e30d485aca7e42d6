package sml

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"

	"example.com/dendro/internal/format/imang"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// Class says what an item stands for.
type Class byte

// The classes of item.
const (
	// ClassFile is a file's content under a name.
	ClassFile Class = 1
	// ClassBuffer is something that the kernel measured in memory, such as a key.
	ClassBuffer Class = 2
	// ClassViolation is a file that IMA could not measure reliably.
	ClassViolation Class = 3
	// ClassNotice is a notice. Its name is the notice's measurement.
	ClassNotice Class = 4
	// ClassOpaque is an IMA record whose fields are not understood. Its name
	// is the template's and its digest is SHA-256 of the template data.
	ClassOpaque Class = 5
)

// String returns the class's name.
func (c Class) String() string {
	return nameOf("class", byte(c), "file", "buffer", "violation", "notice", "opaque")
}

// Item is a member of the inventory: what was measured, without when or how.
type Item struct {
	Class     Class
	Algorithm string
	Digest    []byte
	Name      []byte
}

// Item returns the measurement's member of the inventory.
func (m Measurement) Item() (Item, error) {
	switch m.Kind() {
	case KindIMA:
		r, err := m.IMA()
		return RecordItem(r), err
	case KindExec:
		// IMA writes spaces as underscores, and a file that both saw is one item.
		e, err := m.Exec()
		return Item{Class: ClassFile, Algorithm: e.Algorithm, Digest: e.Digest, Name: []byte(strings.ReplaceAll(string(e.Name), " ", "_"))}, err
	case KindNotice:
		_, err := m.Notice()
		return Item{Class: ClassNotice, Name: m}, err
	}
	return Item{}, fmt.Errorf("unknown %v of measurement", m.Kind())
}

// RecordItem returns an IMA record's member of the inventory. Agents and
// validators of every release must agree on it, so it follows fixed lists of
// templates and algorithms. [RecordSubject] knows more of both.
func RecordItem(r imalog.Record) Item {
	if digest, name, ok := imang.Split(r.Template, r.Data); ok && !r.Violation {
		return Item{Class: ClassFile, Algorithm: imang.Algorithm, Digest: digest, Name: name}
	}
	return anyRecordItem(r)
}

// anyRecordItem is RecordItem without its short cut.
func anyRecordItem(r imalog.Record) Item {
	f, err := r.Fields()
	if f.HasProcess {
		f, err = imalog.Fields{}, imalog.ErrUnknownTemplate
	} else if f.IsBuffer {
		_, f.IsBuffer = imalog.Algorithm(f.Algorithm)
	}
	return itemOf(&r, &f, err)
}

// RecordSubject returns what an IMA record is judged as. That is [RecordItem],
// except that a record of a template such as "ima-cgpath" is the file that it
// names, and a buffer under SM3 is a buffer. Its key need not be in the inventory.
func RecordSubject(r imalog.Record) Item {
	f, err := r.Fields()
	f.IsBuffer = f.IsBuffer && imalog.Sum(f.Algorithm, nil) != nil
	return itemOf(&r, &f, err)
}

// itemOf relies on f.IsBuffer. That must be unset if the buffer's digest could
// not be checked, since IMA's PCR does not cover the name of the template, and
// the record may be a file's that was relabelled.
func itemOf(r *imalog.Record, f *imalog.Fields, err error) Item {
	switch {
	case r.Violation:
		return Item{Class: ClassViolation, Algorithm: f.Algorithm, Digest: f.Digest, Name: f.Name}
	case err != nil || len(f.Algorithm) > 255 || len(f.Digest) > 255:
		sum := sha256.Sum256(r.Data)
		return Item{Class: ClassOpaque, Algorithm: "sha256", Digest: sum[:], Name: []byte(r.Template)}
	case f.IsBuffer:
		return Item{Class: ClassBuffer, Algorithm: f.Algorithm, Digest: f.Digest, Name: f.Name}
	}
	return Item{Class: ClassFile, Algorithm: f.Algorithm, Digest: f.Digest, Name: f.Name}
}

// DigestPrefix returns the part of the inventory that holds every item with
// this digest, whatever its name.
func DigestPrefix(algorithm string, digest []byte) treebuilder.Prefix {
	var buf [128]byte
	sum := sha256.Sum256(appendDigestPart(buf[:0], algorithm, digest))
	p := treebuilder.Prefix{Bits: 8 * len(sum)}
	copy(p.Key[:], sum[:])
	return p
}

// Key returns the item's place in the inventory. The second half covers the
// digest again, so that a key in a proof gives no way to test guessed names.
func (it Item) Key() treebuilder.Key {
	key := DigestPrefix(it.Algorithm, it.Digest).Key
	var buf [320]byte
	sum := sha256.Sum256(it.appendNamePart(buf[:0]))
	copy(key[len(sum):], sum[:])
	return key
}

// appendDigestPart appends what the first half of a key is the hash of.
func appendDigestPart(dst []byte, algorithm string, digest []byte) []byte {
	return appendCounted(appendCounted(append(dst, tagDigest), algorithm), digest)
}

// appendNamePart appends what the second half of the key is the hash of.
func (it *Item) appendNamePart(dst []byte) []byte {
	return append(appendCounted(append(dst, tagName, byte(it.Class)), it.Digest), it.Name...)
}

// DigestText returns the digest as ALGORITHM:HEX, or "" if there is none.
func (it Item) DigestText() string {
	if len(it.Digest) == 0 {
		return ""
	}
	return Text(it.Algorithm).String() + ":" + hex.EncodeToString(it.Digest)
}
