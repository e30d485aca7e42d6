// Package rpm reads RPM packages and their repositories. It runs nothing from a
// package, and writes none of its files to disk.
package rpm

import (
	"cmp"
	"crypto"
	_ "crypto/md5" // Old headers have their files' digests in these two.
	_ "crypto/sha1"
	"crypto/sha256"
	_ "crypto/sha3"
	_ "crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"strconv"
	"strings"

	"example.com/dendro/internal/catalog"
	"example.com/dendro/internal/catalog/rpm/evr"
)

// Tags of the main header.
const (
	tagName             = 1000
	tagVersion          = 1001
	tagRelease          = 1002
	tagEpoch            = 1003
	tagArch             = 1022
	tagSourceName       = 1044
	tagSourcePackage    = 1106
	tagPayloadFormat    = 1124
	tagPayloadDigest    = 5092
	tagPayloadAlgorithm = 5093
)

// Tags of the signature header. Each is of the main header.
const (
	tagDSA          = 267
	tagRSA          = 268
	tagHeaderSHA256 = 273
	tagOpenPGP      = 278
)

// hashes has the algorithms by their numbers in OpenPGP, which rpm uses.
var hashes = map[uint64]crypto.Hash{
	1: crypto.MD5, 2: crypto.SHA1, 8: crypto.SHA256, 9: crypto.SHA384, 10: crypto.SHA512,
	11: crypto.SHA224, 12: crypto.SHA3_256, 14: crypto.SHA3_512,
}

func strong(algorithm crypto.Hash) bool { return algorithm != 0 && algorithm.Size() >= sha256.Size }

// ErrSource is the error for a source package.
var ErrSource = errors.New("this is a source package, which installs no programs")

// Read reads a package, and r to its end. Its scriptlets are among its files. Read checks
// the digests that the package has of itself, and no signature.
func Read(r io.Reader, algorithms []crypto.Hash) (*catalog.Package, error) {
	return read(r, -1, algorithms, nil)
}

// read takes the package's size, or -1. With vouch, which checks the signature of the
// header, it also insists on strong digests between the header and the files.
func read(r io.Reader, size int64, algorithms []crypto.Hash, vouch func(signatures, h *header) error) (*catalog.Package, error) {
	sum := sha256.New()
	r = io.TeeReader(r, sum)
	signatures, h, err := readHeaders(r)
	if err != nil {
		return nil, err
	}
	if vouch != nil {
		if err := vouch(signatures, h); err != nil {
			return nil, err
		}
	}
	if got := sha256.Sum256(h.raw); signatures.has(tagHeaderSHA256) && !sameDigest(got[:], signatures.string(tagHeaderSHA256)) {
		return nil, errors.New("the header differs from its digest")
	}
	p := &catalog.Package{}
	if p.ID, err = identify(h); err != nil {
		return nil, err
	}
	if p.Files, err = readFiles(r, size, h, algorithms, vouch != nil); err != nil {
		return nil, err
	}
	p.Files = append(p.Files, scriptlets(h, p.Name, algorithms)...)
	sum.Sum(p.Sum[:0])
	if h.err != nil {
		return nil, h.err
	}
	return p, nil
}

func readFiles(r io.Reader, size int64, h *header, algorithms []crypto.Hash, needStrong bool) ([]catalog.File, error) {
	list, err := listFiles(h, size)
	if err != nil {
		return nil, err
	}
	var algorithm crypto.Hash
	var sum hash.Hash
	if h.has(tagPayloadDigest) {
		if algorithm = hashes[h.number(tagPayloadAlgorithm, 8)]; algorithm == 0 {
			return nil, errors.New("the payload's digest has an unknown algorithm")
		}
		sum = algorithm.New()
		r = io.TeeReader(r, sum)
	}
	// Before 4.14, rpm wrote no digest of the payload. Each file's own is as good.
	if needStrong && !strong(algorithm) && !strong(list.algorithm) && len(list.files) > 0 {
		return nil, fmt.Errorf("the signature reaches the files only through %v, which is too weak", list.algorithm)
	}
	files, err := list.hash(r, algorithms)
	if err != nil {
		return nil, fmt.Errorf("the payload: %w", cut(err))
	} else if _, err := io.Copy(io.Discard, r); err != nil {
		return nil, err
	}
	if sum != nil && !sameDigest(sum.Sum(nil), h.string(tagPayloadDigest)) {
		return nil, errors.New("the payload differs from its digest in the header")
	}
	return files, nil
}

func sameDigest(digest []byte, inHex string) bool {
	return strings.EqualFold(hex.EncodeToString(digest), inHex)
}

func identify(h *header) (catalog.ID, error) {
	// An old source package has no tag that says so, but its files have no folder.
	if h.has(tagSourcePackage) || !h.has(tagSourceName) && slices.Equal(h.strings(tagFolders), []string{""}) {
		return catalog.ID{}, ErrSource
	} else if format := cmp.Or(h.string(tagPayloadFormat), "cpio"); format != "cpio" {
		return catalog.ID{}, fmt.Errorf("the payload is %.20q, not cpio; a delta is not a whole package", format)
	}
	epoch := strconv.FormatUint(h.number(tagEpoch, 0), 10)
	id, err := newID(h.string(tagName), epoch, h.string(tagVersion), h.string(tagRelease), h.string(tagArch))
	return id, cmp.Or(h.err, err)
}

// newID accepts only parts that are safe on a terminal, and that have one spelling when joined.
func newID(name, epoch, version, release, arch string) (catalog.ID, error) {
	for _, part := range []struct{ what, value, banned string }{
		{"name", name, "/="}, {"version", version, "-:"}, {"release", release, "-:"}, {"architecture", arch, "/"},
	} {
		if part.value == "" || len(part.value) > 255 || strings.ContainsAny(part.value, part.banned) ||
			strings.ContainsFunc(part.value, func(c rune) bool { return c <= ' ' || c > '~' }) {
			return catalog.ID{}, fmt.Errorf("the package has no valid %s: %.80q", part.what, part.value)
		}
	}
	if _, err := strconv.ParseUint(cmp.Or(epoch, "0"), 10, 32); err != nil {
		return catalog.ID{}, fmt.Errorf("the package has no valid epoch: %.80q", epoch)
	}
	return catalog.ID{Kind: catalog.RPM, Name: name, Version: evr.Join(epoch, version, release), Arch: arch}, nil
}
