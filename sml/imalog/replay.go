package imalog

import (
	"bytes"
	"crypto"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"slices"

	"example.com/dendro/internal/accel/lanes"
)

// Padding is the way in which a kernel fills a PCR bank.
type Padding int

const (
	// Native is the bank's own hash of the record. A violation is all ones.
	Native Padding = iota
	// Padded is the SHA-1 template hash followed by zeros, for a bank whose
	// hash the kernel lacks. A violation is all ones over the whole width.
	Padded
	// PaddedOld is what old kernels do for every bank. It is Padded, except
	// that a violation is 20 bytes of ones followed by zeros.
	PaddedOld
)

// AppendExtension appends the value that the kernel extended into bank h for
// this record. The hash must be available, as all from [Algorithm] are.
func (r Record) AppendExtension(dst []byte, h crypto.Hash, p Padding) []byte {
	end := len(dst) + h.Size()
	if r.Violation {
		ones := h.Size()
		if p == PaddedOld {
			ones = sha1.Size
		}
		for range ones {
			dst = append(dst, 0xff)
		}
	} else {
		if p != Native {
			h = crypto.SHA1
		}
		if r.Template == legacyTemplate {
			var room legacyBuffer
			dst = appendSum(dst, h, r.hashed(&room))
		} else {
			dst = appendSum(dst, h, r.Data)
		}
	}
	for len(dst) < end {
		dst = append(dst, 0)
	}
	return dst[:end]
}

// Match finds the prefix of the log whose records for the given PCR replay to
// want in bank h, under any one [Padding], and returns its length. The prefix
// counts the entries of other PCRs too, and ends with one of this PCR, so a PCR
// that was never extended does not match.
//
// The kernel logs a record before it extends it, so an honest log may be longer
// than n; the PCR says nothing about the rest. Match hashes each record's data
// and ignores the template hashes. A padded bank is only as strong as SHA-1.
func Match(entries []Entry, h crypto.Hash, pcr uint32, want []byte) (n int, ok bool) {
	if !h.Available() || len(want) != h.Size() {
		return 0, false
	}
	for _, p := range [...]Padding{Native, Padded, PaddedOld} {
		chain := NewChain(h, pcr, want, p)
		if chain.Extend(entries); chain.Matched() > 0 {
			return chain.Matched(), true
		}
	}
	return 0, false
}

// replayBlock is the number of entries whose extensions are held at once.
const replayBlock = 256

// A Chain is [Match] under one padding, for a log that arrives in parts.
//
// Deprecated: Only dendro itself needs this.
type Chain struct {
	bank    crypto.Hash
	pcr     uint32
	want    []byte
	padding Padding

	seen, matched int
	pair          []byte // the PCR, then the value to extend
	queue         lanes.Queue
	extensions    [replayBlock][sha512.Size]byte
}

// NewChain returns a PCR of zeros in bank h, which must be available.
//
// Deprecated: Only dendro itself needs this.
func NewChain(h crypto.Hash, pcr uint32, want []byte, p Padding) *Chain {
	if h.Size() <= sha1.Size { // There is nothing to pad.
		p = Native
	}
	c := &Chain{bank: h, pcr: pcr, want: want, padding: p, pair: make([]byte, 2*h.Size())}
	c.queue.SHA1 = h == crypto.SHA1 || p != Native
	return c
}

// Matched returns the length of the prefix that gave the wanted value, or 0.
func (c *Chain) Matched() int { return c.matched }

// Extend takes in the log's next entries.
func (c *Chain) Extend(entries []Entry) {
	for block := range slices.Chunk(entries, replayBlock) {
		if c.matched > 0 {
			return
		}
		c.fillExtensions(block)
		for i := range block {
			if block[i].PCR == c.pcr && c.reaches(&c.extensions[i]) {
				c.matched = c.seen + i + 1
				break
			}
		}
		c.seen += len(block)
	}
}

// reaches extends the PCR, and reports whether it then has the wanted value.
func (c *Chain) reaches(extension *[sha512.Size]byte) bool {
	size := len(c.pair) / 2
	copy(c.pair[size:], extension[:])
	if c.bank == crypto.SHA256 {
		lanes.Extend((*[2 * sha256.Size]byte)(c.pair))
	} else {
		appendSum(c.pair[:0], c.bank, c.pair)
	}
	return bytes.Equal(c.pair[:size], c.want)
}

// fillExtensions is [Record.AppendExtension] for each entry of the PCR.
func (c *Chain) fillExtensions(block []Entry) {
	queued := c.queue.SHA1 || c.bank == crypto.SHA256
	clear(c.extensions[:len(block)])
	for i := range block {
		switch e := &block[i]; {
		case e.PCR != c.pcr:
		case queued && !e.Violation && e.Template != legacyTemplate:
			copy(c.queue.Add((*[sha256.Size]byte)(c.extensions[i][:]), len(e.Data)), e.Data)
		default:
			e.AppendExtension(c.extensions[i][:0], c.bank, c.padding)
		}
	}
	c.queue.Flush()
}
