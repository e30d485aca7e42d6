package imalog

import (
	"bytes"
	"crypto"
	"crypto/sha1"
	"runtime"
	"slices"
	"sync"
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
	if n, ok = matchPadding(entries, h, pcr, want, Native); ok || h.Size() <= sha1.Size {
		return n, ok
	}
	if n, ok = matchPadding(entries, h, pcr, want, Padded); ok {
		return n, ok
	}
	if slices.ContainsFunc(entries, func(e Entry) bool { return e.Violation }) {
		return matchPadding(entries, h, pcr, want, PaddedOld)
	}
	return 0, false
}

const (
	replayBlock = 8192 // entries whose extensions are held at once
	replayShare = 512  // the fewest entries that are worth a goroutine
)

func matchPadding(entries []Entry, h crypto.Hash, pcr uint32, want []byte, p Padding) (int, bool) {
	size := h.Size()
	extensions := make([]byte, min(len(entries), replayBlock)*size)
	pair := make([]byte, 2*size) // the PCR, then the value to extend
	for start := 0; start < len(entries); start += replayBlock {
		block := entries[start:min(start+replayBlock, len(entries))]
		fillExtensions(extensions, block, h, pcr, p)
		for i := range block {
			if block[i].PCR != pcr {
				continue
			}
			copy(pair[size:], extensions[i*size:])
			if bytes.Equal(appendSum(pair[:0], h, pair), want) {
				return start + i + 1, true
			}
		}
	}
	return 0, false
}

// fillExtensions writes the extension of block[i] to slot i of dst, for the
// entries of one PCR. Unlike the chain of extends, this can use every core.
func fillExtensions(dst []byte, block []Entry, h crypto.Hash, pcr uint32, p Padding) {
	size := h.Size()
	fill := func(from, to int) {
		for i := from; i < to; i++ {
			if block[i].PCR == pcr {
				block[i].AppendExtension(dst[i*size:i*size:(i+1)*size], h, p)
			}
		}
	}
	workers := max(1, min(runtime.GOMAXPROCS(0), len(block)/replayShare))
	var wg sync.WaitGroup
	for w := 1; w < workers; w++ {
		wg.Go(func() { fill(w*len(block)/workers, (w+1)*len(block)/workers) })
	}
	fill(0, len(block)/workers)
	wg.Wait()
}
