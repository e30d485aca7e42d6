package store

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// Digest is a digest with the kernel's name of its algorithm.
type Digest struct {
	Algorithm string
	Digest    []byte
}

func (d Digest) String() string { return fmt.Sprintf("%s:%x", d.Algorithm, d.Digest) }

// ParseDigest reads "ALG:HEX", or hex digits whose number tells the algorithm.
func ParseDigest(text string) (Digest, error) {
	algorithm, digits, labelled := strings.Cut(strings.ToLower(strings.TrimSpace(text)), ":")
	if !labelled {
		digits = algorithm
	}
	digest, err := hex.DecodeString(digits)
	bySize := knownAlgorithms.ofSize(len(digest))
	switch h, known := knownAlgorithms.named(algorithm); {
	case labelled && !known:
		return Digest{}, fmt.Errorf("%q is not a digest: its algorithm must be one of %v", text, knownAlgorithms)
	case labelled && (err != nil || bySize != algorithm):
		return Digest{}, fmt.Errorf("%q is not a digest: %s has %d hex digits", text, algorithm, 2*h.Size())
	case err != nil || bySize == "":
		return Digest{}, fmt.Errorf("%q is not a digest: sha256, for one, has 64 hex digits", text)
	}
	return Digest{bySize, digest}, nil
}
