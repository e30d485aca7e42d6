package treebuilder

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/bits"
	"strconv"
	"strings"
)

const (
	keySize = 64
	keyBits = 8 * keySize
)

// Key is an item of an inventory. Its first 32 bytes come from a file's digest
// and its last 32 from the file's name, so all names of a digest share a subtree.
type Key [keySize]byte

// Bit returns bit i of k. Bit 0 is the most significant bit of the first byte.
//
// Deprecated: Only dendro itself needs this.
func (k Key) Bit(i int) int { return bitOf(&k, i) }

// bitOf is Bit without the copy, for inner loops.
func bitOf(k *Key, i int) int { return int(k[i>>3] >> (7 - i&7) & 1) }

// commonBits returns how many leading bits a and b share.
func commonBits(a, b *Key) int {
	for i := 0; i < keySize; i += 8 {
		if x := binary.BigEndian.Uint64(a[i:]) ^ binary.BigEndian.Uint64(b[i:]); x != 0 {
			return 8*i + bits.LeadingZeros64(x)
		}
	}
	return keyBits
}

// Prefix stands for all keys that begin with the first Bits bits of Key. Bits
// is 0 to 512, and the later bits of Key are zero. The zero value has every key.
//
// Its text form is HEX/BITS, where HEX is just the bytes that hold those bits:
// "a0/3", or "/0".
type Prefix struct {
	Key  Key
	Bits int
}

// prefixOf returns the first n bits of k.
func prefixOf(k *Key, n int) Prefix {
	p := Prefix{Bits: n}
	copy(p.Key[:], k[:byteLen(n)])
	if n%8 != 0 {
		p.Key[n/8] &^= 0xff >> (n % 8)
	}
	return p
}

// byteLen returns how many bytes hold n bits.
func byteLen(n int) int { return (n + 7) / 8 }

func (p Prefix) checkLength() error {
	if p.Bits < 0 || p.Bits > keyBits {
		return fmt.Errorf("prefix has %d bits, want 0 to %d", p.Bits, keyBits)
	}
	return nil
}

// Contains reports whether every key under q is under p.
func (p Prefix) Contains(q Prefix) bool {
	return p.Bits <= q.Bits && commonBits(&p.Key, &q.Key) >= p.Bits
}

// Child returns p followed by bit, 0 or 1. p must be shorter than a key.
//
// Deprecated: Only dendro itself needs this.
func (p Prefix) Child(bit int) Prefix {
	child := prefixOf(&p.Key, p.Bits)
	child.Key[p.Bits/8] |= byte(bit&1) << (7 - p.Bits%8)
	child.Bits++
	return child
}

// String returns the text form of p.
func (p Prefix) String() string {
	shown := prefixOf(&p.Key, min(max(p.Bits, 0), keyBits))
	return fmt.Sprintf("%x/%d", shown.Key[:byteLen(shown.Bits)], p.Bits)
}

// MarshalText returns the text form of p.
func (p Prefix) MarshalText() ([]byte, error) {
	if err := p.checkLength(); err != nil {
		return nil, err
	}
	return []byte(p.String()), nil
}

// UnmarshalText reads the text form.
func (p *Prefix) UnmarshalText(text []byte) error {
	digits, length, _ := strings.Cut(string(text), "/")
	n, err := strconv.ParseUint(length, 10, 16)
	if err != nil || n > keyBits {
		return fmt.Errorf("prefix %.140q: want HEX/BITS with 0 to %d bits", text, keyBits)
	}
	parsed := Prefix{Bits: int(n)}
	if want := 2 * byteLen(parsed.Bits); len(digits) != want {
		return fmt.Errorf("prefix %.140q has %d digits, want %d", text, len(digits), want)
	}
	if _, err := hex.Decode(parsed.Key[:], []byte(digits)); err != nil {
		return fmt.Errorf("prefix %.140q: %w", text, err)
	}
	if parsed != prefixOf(&parsed.Key, parsed.Bits) {
		return fmt.Errorf("prefix %.140q has bits set past its length", text)
	}
	*p = parsed
	return nil
}
