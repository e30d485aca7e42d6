package validator

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// keptFile is a measured file in a state. It leaves out what its row in the
// catalog gives, since a fleet holds many thousands of states.
type keptFile struct {
	// row is 0 if the catalog lacked the file, which then has its digest here.
	row               int64
	algorithm, digest string
	// renamed says that the name is here, and is not the row's.
	renamed bool
	name    string
	// key is empty unless the inventory has the file under another key than its own.
	key string
	// reason is what the grounds other than the catalog made of it.
	reason Reason
	// listed says that the verdict had it as a fault, or as excused or outdated.
	executed, listed bool
}

// item lacks what only the row gives.
func (k keptFile) item() sml.Item {
	return sml.Item{Class: sml.ClassFile, Algorithm: k.algorithm, Digest: []byte(k.digest), Name: []byte(k.name)}
}

// The flags of a record, above the bits that number its reason in keptReasons.
const (
	flagExecuted = 8 << iota
	flagListed
	flagAlgorithm
	flagName
	flagKey
	flagsEnd
)

// keptReasons are all that the lists and signatures can make of a file.
func keptReasons() []Reason {
	return []Reason{"", ReasonNew, ReasonChanged, ReasonBadSignature, ReasonUnknownSigner}
}

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}

// encodeFiles takes files in the order of their rows. "Validator state" in
// docs/reference/formats.md has the layout.
func encodeFiles(files []keptFile) []byte {
	b := []byte{}
	text := func(present bool, s string) {
		if present {
			b = append(binary.AppendUvarint(b, uint64(len(s))), s...)
		}
	}
	var last keptFile
	for _, k := range files {
		flags := slices.Index(keptReasons(), k.reason) | flagExecuted*bit(k.executed) | flagListed*bit(k.listed) |
			flagAlgorithm*bit(k.algorithm != last.algorithm) | flagName*bit(k.renamed) | flagKey*bit(k.key != "")
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(flags)), uint64(k.row-last.row))
		text(k.algorithm != last.algorithm, k.algorithm)
		text(k.row == 0, k.digest)
		text(k.renamed, k.name)
		text(k.key != "", k.key)
		last = k
	}
	return b
}

func decodeFiles(b []byte) (files []keptFile, err error) {
	number := func(most uint64) uint64 {
		n, size := binary.Uvarint(b)
		if size <= 0 || n > most {
			b, err = nil, errors.New("its list of files cannot be read")
			return 0
		}
		b = b[size:]
		return n
	}
	text := func(present bool, otherwise string) (s string) {
		if !present {
			return otherwise
		}
		_, size := binary.Uvarint(b)
		n := number(uint64(len(b) - max(size, 0)))
		s, b = string(b[:n]), b[n:]
		return s
	}
	for k := (keptFile{}); len(b) > 0; files = append(files, k) {
		flags := number(flagsEnd - 1)
		k.executed, k.listed, k.renamed = flags&flagExecuted != 0, flags&flagListed != 0, flags&flagName != 0
		k.row += int64(number(uint64(math.MaxInt64 - k.row)))
		k.algorithm = text(flags&flagAlgorithm != 0, k.algorithm)
		k.digest = text(k.row == 0, "")
		k.name = text(k.renamed, "")
		k.key = text(flags&flagKey != 0, "")
		reason := int(flags % flagExecuted)
		if reason >= len(keptReasons()) || k.key != "" && len(k.key) != len(treebuilder.Key{}) {
			return nil, errors.New("its list of files has an impossible one")
		}
		k.reason = keptReasons()[reason]
	}
	return files, err
}
