package validator

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"

	"example.com/dendro/internal/pattern"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/policy"
	"example.com/dendro/validator/reference"
)

// Wanted lists the grounds on which a file may pass. One is enough.
type Wanted struct {
	Policy    *policy.Policy
	Reference *reference.Reference
	// Subtrees are hashes of inventory nodes that are accepted with all below
	// them, such as those of a reference.Endorsement.
	Subtrees []sml.Hash
	// Excludes are patterns as in a policy. Alone, they judge nothing.
	Excludes []string
	// StrictExcludes makes every exclude a data pattern, those of the policy and
	// the reference too. A data pattern never covers a file that was executed.
	StrictExcludes bool
	// KnownGood, if set, keeps and supplies the subtrees that have passed.
	KnownGood *KnownGood
}

// Rules are what is Wanted, made ready to judge any number of machines at
// once. Nil rules judge integrity alone.
type Rules struct {
	wanted      Wanted
	subtrees    map[sml.Hash]bool
	excludes    *pattern.Set
	fingerprint sml.Hash
}

// NewRules compiles w, whose parts must stay open while the rules are in use.
func NewRules(w Wanted) (*Rules, error) {
	r := &Rules{wanted: w, subtrees: make(map[sml.Hash]bool, len(w.Subtrees))}
	var parts [2]sml.Hash
	if w.Policy != nil {
		parts[0] = w.Policy.Fingerprint()
	}
	if w.Reference != nil {
		parts[1] = w.Reference.Fingerprint()
		w.Excludes = slices.Concat(w.Excludes, w.Reference.Excludes())
	}
	// The number stands for the way of judging. Raise it when that gets stricter.
	h := sha256.New()
	fmt.Fprintf(h, "dendro-rules 1 %s %q\n", parts, w.Excludes)
	for _, subtree := range slices.SortedFunc(slices.Values(w.Subtrees), compareHashes) {
		r.subtrees[subtree] = true
		h.Write(subtree[:])
	}
	h.Sum(r.fingerprint[:0])
	var err error
	if r.excludes, err = pattern.Compile(w.Excludes); err != nil {
		return nil, err
	}
	return r, nil
}

func compareHashes(a, b sml.Hash) int { return bytes.Compare(a[:], b[:]) }

// orNone returns rules that can be asked anything.
func (r *Rules) orNone() *Rules {
	if r == nil {
		return &Rules{}
	}
	return r
}

func (r *Rules) integrityOnly() bool {
	return r.wanted.Policy == nil && r.wanted.Reference == nil && len(r.subtrees) == 0
}

func (r *Rules) usesSignatures() bool {
	return r.wanted.Policy != nil && r.wanted.Policy.UsesSignatures()
}

func (r *Rules) learnsKeys() bool { return r.wanted.Policy != nil && r.wanted.Policy.LearnsKeys() }

func (r *Rules) excluded(name []byte) (bool, error) {
	if yes, err := r.excludes.Match(name); yes || err != nil || r.wanted.Policy == nil {
		return yes, err
	}
	return r.wanted.Policy.Excludes(name)
}

// lists reports whether the reference has this key, or its leaf is endorsed.
func (r *Rules) lists(key treebuilder.Key) (bool, error) {
	leaf := treebuilder.Node{Prefix: wholeKey(key)}
	if len(r.subtrees) > 0 && r.subtrees[leaf.Hash()] {
		return true, nil
	} else if r.wanted.Reference == nil {
		return false, nil
	}
	_, _, found, err := treebuilder.Find(r.wanted.Reference, leaf.Prefix)
	return found, err
}

func wholeKey(key treebuilder.Key) treebuilder.Prefix {
	return treebuilder.Prefix{Key: key, Bits: 8 * len(key)}
}
