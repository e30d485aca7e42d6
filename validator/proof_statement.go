package validator

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// Subject is what a proof is about. Exactly one field is set.
type Subject struct {
	// Digest is ALGORITHM:HEX in lower case.
	Digest string `json:"digest,omitempty"`
	// Node is the subtree of the inventory that has the keys under a prefix.
	Node *treebuilder.Prefix `json:"node,omitempty"`
	// Range is a subtree of the log tree.
	Range *Range `json:"range,omitempty"`
}

// Statement is what a proof says of its subject.
type Statement struct {
	Subject
	// Absent says that the inventory has nothing with the digest, or under the node.
	Absent bool `json:"absent"`
	// Value is the hash of a node or a range that is not absent.
	Value *sml.Hash `json:"value,omitempty"`
}

// Validate returns an error unless s names one thing that a log could hold.
//
// Deprecated: Only dendro itself needs this.
func (s Subject) Validate() error {
	_, err := s.prefix()
	return err
}

// prefix returns the subject's part of the inventory. A range has none.
func (s Subject) prefix() (treebuilder.Prefix, error) {
	switch digest, node, span := s.Digest != "", s.Node != nil, s.Range != nil; {
	case digest && !node && !span:
		algorithm, sum, err := splitDigest(s.Digest)
		return sml.DigestPrefix(algorithm, sum), err
	case node && !digest && !span:
		return *s.Node, nil
	case span && !digest && !node:
		return treebuilder.Prefix{}, nil
	}
	return treebuilder.Prefix{}, errors.New("a proof is about exactly one digest, node or range")
}

// splitDigest is strict, because a misspelt digest is absent from every log.
func splitDigest(text string) (algorithm string, digest []byte, err error) {
	rest := strings.TrimPrefix(text, "verity:")
	hash, digits, _ := strings.Cut(rest, ":")
	algorithm = text[:len(text)-len(rest)] + hash
	size := map[string]int{"sm3": 32, "streebog256": 32, "streebog512": 64, "wp512": 64}[hash]
	if h, ok := imalog.Algorithm(hash); ok {
		size = h.Size()
	}
	if size == 0 {
		return "", nil, fmt.Errorf("%.20q is not a hash algorithm of the kernel, such as sha256", algorithm)
	}
	digest, _ = hex.DecodeString(digits)
	if len(digest) != size || hex.EncodeToString(digest) != digits {
		return "", nil, fmt.Errorf("%.140q is not a %s digest: want %d lower-case hexadecimal digits", digits, algorithm, 2*size)
	}
	return algorithm, digest, nil
}

// shownBy returns what a branch shows of the subject, whose prefix is given.
func (s Subject) shownBy(b *treebuilder.Branch, prefix treebuilder.Prefix) (Statement, error) {
	holds, err := b.Holds(prefix)
	if err != nil {
		return Statement{}, err
	}
	shown := Statement{Subject: s, Absent: !holds}
	if holds && s.Node != nil {
		for b.Node.Prefix.Bits < prefix.Bits {
			b = b.Children[prefix.Key.Bit(b.Node.Prefix.Bits)]
		}
		shown.Value = &b.Hash
	}
	return shown, nil
}

// Meets reports whether s says all that want does. want may leave out its value.
//
// Deprecated: Only dendro itself needs this.
func (s Statement) Meets(want Statement) bool {
	return s.Digest == want.Digest && samePointee(s.Node, want.Node) && samePointee(s.Range, want.Range) &&
		s.Absent == want.Absent && (want.Value == nil || samePointee(s.Value, want.Value))
}

func samePointee[T comparable](a, b *T) bool { return a == b || a != nil && b != nil && *a == *b }

// String returns the statement in words that are safe to print.
func (s Statement) String() string {
	var subject string
	switch {
	case s.Node != nil:
		subject = "inventory node " + s.Node.String()
	case s.Range != nil:
		subject = fmt.Sprintf("log subtree %d:%d", s.Range.Start, s.Range.End)
	case s.Absent:
		return fmt.Sprintf("no measurement has the digest %s", sml.Text(s.Digest))
	default:
		return fmt.Sprintf("the digest %s was measured", sml.Text(s.Digest))
	}
	switch {
	case s.Absent:
		return subject + " is empty"
	case s.Value == nil:
		return subject + " is not empty"
	}
	return subject + " has the value " + s.Value.String()
}
