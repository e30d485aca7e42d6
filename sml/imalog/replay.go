package imalog

import (
	"bytes"
	"crypto"
	"crypto/sha1"
	"crypto/sha256"

	"example.com/dendro/internal/lanes"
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
	return LogOf(entries).Match(h, pcr, want)
}

// Match is the function [Match] over the log's entries.
func (l *Log) Match(h crypto.Hash, pcr uint32, want []byte) (n int, ok bool) {
	if !h.Available() || len(want) != h.Size() {
		return 0, false
	}
	for _, p := range [...]Padding{Native, Padded, PaddedOld} {
		n, violations := l.matchPadding(h, pcr, want, p)
		if n > 0 || h.Size() <= sha1.Size || p == Padded && !violations {
			return n, n > 0
		}
	}
	return 0, false
}

// replayBlock is the number of entries whose extensions are held at once.
const replayBlock = 256

// matchPadding returns 0 if no prefix matches, and then whether the PCR has violations.
func (l *Log) matchPadding(h crypto.Hash, pcr uint32, want []byte, p Padding) (n int, violations bool) {
	size := h.Size()
	queue := lanes.Queue{SHA1: h == crypto.SHA1 || p != Native}
	queued := queue.SHA1 || h == crypto.SHA256
	room := make([]Entry, replayBlock)
	extensions := make([][2 * sha256.Size]byte, replayBlock) // as wide as any bank
	pair := make([]byte, 2*size)                             // the PCR, then the value to extend
	for start := 0; start < l.Len(); start += replayBlock {
		block := l.Entries(room, start, min(start+replayBlock, l.Len()))
		clear(extensions)
		for i := range block {
			switch e := &block[i]; {
			case e.PCR != pcr:
			case queued && !e.Violation && e.Template != legacyTemplate:
				copy(queue.Add((*[sha256.Size]byte)(extensions[i][:]), len(e.Data)), e.Data)
			default:
				e.AppendExtension(extensions[i][:0], h, p)
				violations = violations || e.Violation
			}
		}
		queue.Flush()
		for i := range block {
			if block[i].PCR != pcr {
				continue
			}
			copy(pair[size:], extensions[i][:])
			if bytes.Equal(appendSum(pair[:0], h, pair), want) {
				return start + i + 1, violations
			}
		}
	}
	return 0, violations
}
