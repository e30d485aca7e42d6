package image

import (
	"bytes"
	"crypto"
	_ "crypto/sha1" //nolint:gosec // Old firmware has no other bank.
	_ "crypto/sha256"
	_ "crypto/sha512"
	"hash"
	"io"
)

// summer hashes for every bank at once.
type summer struct {
	hashes map[crypto.Hash]hash.Hash
	size   int64
}

func newSummer() *summer {
	s := &summer{hashes: map[crypto.Hash]hash.Hash{}}
	for _, bank := range []crypto.Hash{crypto.SHA1, crypto.SHA256, crypto.SHA384, crypto.SHA512} {
		s.hashes[bank] = bank.New()
	}
	return s
}

func (s *summer) Write(p []byte) (int, error) {
	s.write(p)
	return len(p), nil
}

func (s *summer) write(p []byte) {
	for _, h := range s.hashes {
		h.Write(p)
	}
	s.size += int64(len(p))
}

// add hashes all of r, and fails if the file behind it has shrunk.
func (s *summer) add(r *io.SectionReader) error {
	_, err := io.CopyN(s, again(r), r.Size())
	if err == io.EOF { //nolint:errorlint // CopyN returns it bare.
		return io.ErrUnexpectedEOF
	}
	return err
}

// pad adds zeros up to a multiple of n, and reports whether that took any.
func (s *summer) pad(n int64) bool {
	missing := (n - s.size%n) % n
	s.write(make([]byte, missing))
	return missing > 0
}

// digests leaves the summer as it is, so that more can follow.
func (s *summer) digests() Digests {
	d := Digests{}
	for bank, h := range s.hashes {
		d[bank] = h.Sum(nil)
	}
	return d
}

func digestsOf(data []byte) Digests {
	s := newSummer()
	s.write(data)
	return s.digests()
}

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// again returns a reader of r's bytes that starts at the first.
func again(r *io.SectionReader) *io.SectionReader { return io.NewSectionReader(r, 0, r.Size()) }
