package sml

import (
	"bytes"
	"slices"

	"example.com/dendro/sml/imalog"
)

// Assurance says who could have rewritten the history that a quote covers.
type Assurance string

// The levels, from the weakest.
const (
	// Open: anyone who can open the TPM.
	Open Assurance = "open"
	// Sealed: root, by starting over. A validator that saw the seal notices.
	Sealed Assurance = "sealed"
	// Anchored: from the seal on, nobody without it showing. On a TPM that
	// forms the trees, that holds from the first checkpoint.
	Anchored Assurance = "anchored"
)

// Meets reports whether a is a level, and no weaker than least.
func (a Assurance) Meets(least Assurance) bool {
	levels := []Assurance{Open, Sealed, Anchored}
	return slices.Index(levels, a) >= max(slices.Index(levels, least), 0)
}

// AnchorFile is the name of the file through which IMA records a seal.
//
// Deprecated: Only dendro itself needs this.
const AnchorFile = "dendro-epoch"

// AnchorContent returns that file's content for a sealed value. It is text
// that does nothing when it is run.
//
// Deprecated: Only dendro itself needs this.
func AnchorContent(anchor Hash) []byte { return []byte("# dendro-epoch 1 " + anchor.String() + "\n") }

// NamesAnchor reports whether a record may be of an anchor file. It looks only at
// what the PCR covers, so that another template name cannot hide one.
//
// Deprecated: Only dendro itself needs this.
func NamesAnchor(r imalog.Record) bool {
	return !r.Violation && bytes.Contains(r.Hashed(), []byte("/"+AnchorFile+"\x00"))
}

// IsAnchor reports whether the item is the anchor file of this sealed value.
//
// Deprecated: Only dendro itself needs this.
func (it Item) IsAnchor(anchor Hash) bool {
	if it.Class != ClassFile || !bytes.HasSuffix(it.Name, []byte("/"+AnchorFile)) {
		return false
	}
	sum := imalog.Sum(it.Algorithm, AnchorContent(anchor))
	return sum != nil && bytes.Equal(sum, it.Digest)
}
