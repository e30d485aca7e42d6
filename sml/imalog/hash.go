package imalog

import (
	"bytes"
	"crypto"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha3"
	"crypto/sha512"
)

const md5Size = md5.Size

// templateHashSizes are the widths of a TPM's banks, narrowest first.
var templateHashSizes = [...]int{sha1.Size, sha256.Size, sha512.Size384, sha512.Size}

// Algorithm returns the hash that the kernel calls name, such as "sha256". It
// reports false for those that Go lacks, such as "sm3"; see [Sum].
func Algorithm(name string) (crypto.Hash, bool) {
	switch name {
	case "md5":
		return crypto.MD5, true
	case "sha1":
		return crypto.SHA1, true
	case "sha224":
		return crypto.SHA224, true
	case "sha256":
		return crypto.SHA256, true
	case "sha384":
		return crypto.SHA384, true
	case "sha512":
		return crypto.SHA512, true
	case "sha3-256":
		return crypto.SHA3_256, true
	case "sha3-384":
		return crypto.SHA3_384, true
	case "sha3-512":
		return crypto.SHA3_512, true
	}
	return 0, false
}

// Sum returns the digest of data under the hash that the kernel calls name. It
// knows those of [Algorithm] and SM3, and returns nil for any other.
func Sum(name string, data []byte) []byte {
	if h, ok := Algorithm(name); ok {
		return appendSum(nil, h, data)
	} else if name == "sm3" || name == "sm3-256" { // Older kernels use the second name.
		sum := sm3Sum(data)
		return sum[:]
	}
	return nil
}

// appendSum appends the hash of data. It calls the hashes of TPM banks
// directly, since through an interface both slices would move to the heap.
func appendSum(dst []byte, h crypto.Hash, data []byte) []byte {
	switch h {
	case crypto.SHA1:
		sum := sha1.Sum(data)
		return append(dst, sum[:]...)
	case crypto.SHA256:
		sum := sha256.Sum256(data)
		return append(dst, sum[:]...)
	case crypto.SHA384:
		sum := sha512.Sum384(data)
		return append(dst, sum[:]...)
	case crypto.SHA512:
		sum := sha512.Sum512(data)
		return append(dst, sum[:]...)
	case crypto.SHA3_256:
		sum := sha3.Sum256(data)
		return append(dst, sum[:]...)
	default:
		state := h.New()
		state.Write(bytes.Clone(data))
		return append(dst, state.Sum(nil)...)
	}
}

// hashMatches reports whether want is a template hash of data in some bank.
func hashMatches(want, data []byte) bool {
	var sum [sha512.Size]byte
	if len(want) >= sha1.Size && allZero(want[sha1.Size:]) {
		return bytes.Equal(want[:sha1.Size], appendSum(sum[:0], crypto.SHA1, data))
	}
	for _, h := range [...]crypto.Hash{
		crypto.SHA256, crypto.SHA384, crypto.SHA512, crypto.SHA3_256, crypto.SHA3_384, crypto.SHA3_512,
	} {
		if h.Size() == len(want) && bytes.Equal(want, appendSum(sum[:0], h, data)) {
			return true
		}
	}
	return len(want) == sm3Size && bytes.Equal(want, Sum("sm3", data))
}
