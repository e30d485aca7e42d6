package treebuilder

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
)

// Hash is a SHA-256 value. Its text form is hexadecimal.
type Hash [hashSize]byte

const hashSize = sha256.Size

// The first byte hashed says what kind of node follows, so that no node can
// pass for one of another kind.
const (
	domainLogLeaf   = 0x00
	domainLogInner  = 0x01
	domainTrieLeaf  = 0x02
	domainTrieInner = 0x03
)

// String returns h in lower-case hexadecimal.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText returns h in lower-case hexadecimal.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText reads exactly 64 hexadecimal digits.
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != 2*hashSize {
		return fmt.Errorf("hash has %d characters, want %d hexadecimal digits", len(text), 2*hashSize)
	}
	var parsed Hash
	if _, err := hex.Decode(parsed[:], text); err != nil {
		return fmt.Errorf("hash %q: %w", text, err)
	}
	*h = parsed
	return nil
}

// EmptyRoot returns the root of an empty log tree or inventory: the SHA-256 of
// no bytes.
func EmptyRoot() Hash { return sha256.Sum256(nil) }

// LeafHash returns the RFC 9162 hash of a leaf, SHA-256(0x00‖data).
func LeafHash(data []byte) Hash {
	var h Hash
	d := sha256.New()
	d.Write([]byte{domainLogLeaf})
	d.Write(data)
	d.Sum(h[:0])
	return h
}

// NodeHash returns the RFC 9162 hash of an inner node, SHA-256(0x01‖l‖r).
func NodeHash(l, r Hash) Hash {
	buf := [1 + 2*hashSize]byte{domainLogInner}
	copy(buf[1:], l[:])
	copy(buf[1+hashSize:], r[:])
	return sha256.Sum256(buf[:])
}

// Extended returns SHA-256(v‖x), which a PCR that held v holds after it is
// extended with x. The paper writes it v◇x.
func Extended(v, x Hash) Hash {
	var buf [2 * hashSize]byte
	copy(buf[:], v[:])
	copy(buf[hashSize:], x[:])
	return sha256.Sum256(buf[:])
}
