package reference

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/internal/format/document"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
)

// Endorsement is what a third party vouches for.
type Endorsement struct {
	// Subtrees are hashes of inventory nodes under which every item is good.
	Subtrees []sml.Hash `json:"subtrees,omitempty"`
	// References are fingerprints of references, which cover their excludes.
	References []sml.Hash `json:"references,omitempty"`
}

func endorsementFormat() document.Format {
	return document.Format{Name: "dendro-endorsement", Version: 1}
}

type endorsementFile struct {
	document.Label
	Signer []byte `json:"signer"` // PKIX, DER
	Endorsement
	Signature []byte `json:"signature"`
}

// message returns the bytes that are signed.
func (e *Endorsement) message() []byte {
	b := []byte("dendro-endorsement 1\n")
	for _, list := range [][]sml.Hash{e.Subtrees, e.References} {
		b = order.AppendUint64(b, uint64(len(list)))
		for _, h := range list {
			b = append(b, h[:]...)
		}
	}
	return b
}

// Sign returns an endorsement file, signed with an Ed25519, ECDSA or RSA key.
func (e *Endorsement) Sign(key crypto.Signer) ([]byte, error) {
	if len(e.Subtrees)+len(e.References) == 0 {
		return nil, errors.New("there is nothing to endorse")
	}
	if err := checkSigner(key.Public()); err != nil {
		return nil, err
	}
	file := endorsementFile{Label: endorsementFormat().Label(), Endorsement: Endorsement{sorted(e.Subtrees), sorted(e.References)}}
	var err error
	if file.Signer, err = x509.MarshalPKIXPublicKey(key.Public()); err != nil {
		return nil, err
	}
	if file.Signature, err = sign(key, file.message()); err != nil {
		return nil, fmt.Errorf("sign the endorsement: %w", err)
	}
	data, err := json.MarshalIndent(file, "", " ")
	return append(data, '\n'), err
}

func sorted(hashes []sml.Hash) []sml.Hash {
	return slices.Compact(slices.SortedFunc(slices.Values(hashes), func(a, b sml.Hash) int { return bytes.Compare(a[:], b[:]) }))
}

// ParseEndorsement reads an endorsement file. It fails unless one of the
// trusted keys signed it.
func ParseEndorsement(data []byte, trusted []crypto.PublicKey) (*Endorsement, error) {
	return input.Parse(data, input.Endorsement, func(data []byte) (*Endorsement, error) { return parseEndorsement(data, trusted) })
}

func parseEndorsement(data []byte, trusted []crypto.PublicKey) (*Endorsement, error) {
	var file endorsementFile
	if err := document.Parse(data, endorsementFormat(), &file); err != nil {
		return nil, err
	}
	signer, err := parseSigner(file.Signer)
	if err != nil {
		return nil, fmt.Errorf("the endorsement's signer: %w", err)
	}
	// Every kind of key that ParseSigner returns has this method.
	same := signer.(interface{ Equal(crypto.PublicKey) bool }).Equal
	if !slices.ContainsFunc(trusted, same) {
		return nil, fmt.Errorf("the endorsement's signer is not trusted (its public key has SHA-256 %x)", sha256.Sum256(file.Signer))
	}
	if !verify(signer, file.message(), file.Signature) {
		return nil, errors.New("the endorsement does not match its signature")
	}
	return &file.Endorsement, nil
}
