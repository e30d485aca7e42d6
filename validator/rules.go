package validator

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/internal/catalog/store"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/policy"
	"example.com/dendro/validator/reference"
)

// Wanted lists the grounds on which a file may pass. One is enough.
type Wanted struct {
	Policy    *policy.Policy
	Reference *reference.Reference
	// Endorsements come from [reference.ParseEndorsement], which checks who signed
	// them. Their subtrees are accepted. If there are any, one of them must name
	// the Reference, or else the error is [ErrNotEndorsed].
	Endorsements []*reference.Endorsement
	// Subtrees are hashes of inventory nodes that are accepted with all below them.
	Subtrees []sml.Hash
	// Excludes are patterns as in a policy. Alone, they judge nothing. One that
	// starts with (?#data) is a data pattern. An empty one is refused.
	Excludes []string
	// StrictExcludes makes every exclude a data pattern, those of the policy and
	// the reference too. A data pattern never covers a file that was executed.
	StrictExcludes bool
	// Catalog passes what publishers shipped. What it has revoked passes on no ground.
	Catalog *Catalog
	// KnownGood, if set, keeps and supplies the subtrees that have passed.
	KnownGood *KnownGood
	// Boot judges the boot, which must pass whatever the files do. It judges no
	// file, except that the boot aggregate of a boot that passes is wanted.
	Boot *BootPolicy
}

// Rules are what is Wanted, made ready to judge any number of machines at
// once. Nil rules judge integrity alone.
type Rules struct {
	wanted      Wanted
	subtrees    map[sml.Hash]bool
	excludes    *pattern.Set
	fingerprint sml.Hash
	// view is the catalog as one verdict sees it. Only a snapshot has one.
	view *store.View
}

// NewRules compiles w, whose parts must stay open while the rules are in use.
func NewRules(w Wanted) (*Rules, error) {
	for _, exclude := range w.Excludes {
		if err := pattern.Check(exclude); errors.Is(err, pattern.ErrEmpty) {
			return nil, err
		}
	}
	endorsed, err := endorsedSubtrees(w.Endorsements, w.Reference)
	if err != nil {
		return nil, err
	}
	w.Subtrees = slices.Concat(w.Subtrees, endorsed)
	if w.Reference != nil {
		w.Excludes = slices.Concat(w.Excludes, w.Reference.Excludes())
	}
	excludes, err := pattern.Compile(w.Excludes)
	if err != nil {
		return nil, err
	}
	r := &Rules{wanted: w, subtrees: make(map[sml.Hash]bool, len(w.Subtrees)), excludes: excludes}
	for _, subtree := range w.Subtrees {
		r.subtrees[subtree] = true
	}
	r.fingerprint = fingerprint(w)
	return r, nil
}

// fingerprint is equal for two sets of rules only if they pass the same items,
// given the same catalog. What was learnt or remembered under one fingerprint
// counts under no other.
func fingerprint(w Wanted) (sum sml.Hash) {
	var parts [2]sml.Hash
	if w.Policy != nil {
		parts[0] = w.Policy.Fingerprint()
	}
	if w.Reference != nil {
		parts[1] = w.Reference.Fingerprint()
	}
	// A store of version 1 may call a subtree good although an item in it passed by
	// its name, or is a signing key. It counts only for rules that allow neither.
	version := "1"
	if len(w.Excludes) > 0 || w.Policy.HasExcludes() || w.Policy.LearnsKeys() {
		version = fmt.Sprintf("2 %t", w.StrictExcludes)
	}
	if w.Catalog != nil {
		version += " catalog"
	}
	h := sha256.New()
	fmt.Fprintf(h, "dendro-rules %s %s %q\n", version, parts, w.Excludes)
	for _, subtree := range slices.SortedFunc(slices.Values(w.Subtrees), compareHashes) {
		h.Write(subtree[:])
	}
	h.Sum(sum[:0])
	return sum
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
	return r.wanted.Policy == nil && r.wanted.Reference == nil && len(r.subtrees) == 0 && r.wanted.Catalog == nil
}

func (r *Rules) usesSignatures() bool { return r.wanted.Policy.UsesSignatures() }

func (r *Rules) learnsKeys() bool { return r.wanted.Policy.LearnsKeys() }

// looksInside reports whether a subtree matters even if the reference or an
// endorsement has it. It may hold a signing key, which each machine must show
// anew, or a file that is revoked or outdated.
func (r *Rules) looksInside() bool { return r.learnsKeys() || r.wanted.Catalog != nil }

// excludesData reports whether any exclude matches the name of a file that was only read.
func (r *Rules) excludesData(name []byte) (bool, error) {
	if yes, err := r.excludes.Match(name); yes || err != nil {
		return yes, err
	}
	return r.wanted.Policy.Excludes(name)
}

// excludesCode reports whether an exclude that is no data pattern matches the
// name of a file that was executed.
func (r *Rules) excludesCode(name []byte) (bool, error) {
	if r.wanted.StrictExcludes {
		return false, nil
	} else if yes, err := r.excludes.MatchExecuted(name); yes || err != nil {
		return yes, err
	}
	return r.wanted.Policy.ExcludesExecuted(name)
}

// limits returns what a verdict under these rules should say of them.
func (r *Rules) limits() (found findings) {
	found.limits = r.wanted.Policy.Limits()
	if r.wanted.Catalog != nil && r.wanted.Boot == nil {
		found.limit("The boot was not judged: a catalog cannot tell a good boot aggregate from a bad one, and there is no boot policy.")
	}
	for _, p := range r.excludes.Empty() {
		found.limit("The reference's exclude %.80q is empty and would pass every name, so it was left out.", p)
	}
	return found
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

// listsItem is lists for a measurement under its key. A record that the inventory
// files as opaque may still name a file, and a reference lists that file.
func (r *Rules) listsItem(key treebuilder.Key, m measured) (bool, error) {
	if listed, err := r.lists(key); listed || err != nil || m.Class == m.filed.Class {
		return listed, err
	}
	return r.lists(m.Key())
}
