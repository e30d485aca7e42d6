package policy

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"encoding/binary"

	"example.com/dendro/sml"
)

// signatureHeader is the size of the kernel's signature_v2_hdr: a type, a
// version, a hash algorithm, a key identifier and the length of the rest.
const signatureHeader = 1 + 1 + 1 + 4 + 2

// The types of extended attribute that hold a signature.
const (
	typeSignature         = 3
	typePortableSignature = 5
)

// signatureHash translates a number of the kernel's enum hash_algo.
func signatureHash(number byte) (name string, h crypto.Hash) {
	switch number {
	case 1:
		return "md5", crypto.MD5
	case 2:
		return "sha1", crypto.SHA1
	case 4:
		return "sha256", crypto.SHA256
	case 5:
		return "sha384", crypto.SHA384
	case 6:
		return "sha512", crypto.SHA512
	case 7:
		return "sha224", crypto.SHA224
	}
	return "", 0
}

// checkSignature returns Signed, BadSignature or UnknownSigner.
func checkSignature(keys []Key, item sml.Item, signature []byte) Outcome {
	if len(signature) < signatureHeader {
		return BadSignature
	}
	name, h := signatureHash(signature[2])
	id, size, body := binary.BigEndian.Uint32(signature[3:]), binary.BigEndian.Uint16(signature[7:]), signature[signatureHeader:]
	if signature[0] != typeSignature && signature[0] != typePortableSignature || signature[1] != 2 || int(size) != len(body) ||
		h == 0 || name != item.Algorithm || len(item.Digest) != h.Size() {
		return BadSignature
	}
	outcome := UnknownSigner
	for _, key := range keys {
		if key.id != id {
			continue
		}
		if verifies(key.public, h, item.Digest, body) {
			return Signed
		}
		outcome = BadSignature
	}
	return outcome
}

func verifies(key crypto.PublicKey, h crypto.Hash, digest, signature []byte) bool {
	switch key := key.(type) {
	case *rsa.PublicKey:
		return rsa.VerifyPKCS1v15(key, h, digest, signature) == nil
	case *ecdsa.PublicKey:
		return ecdsa.VerifyASN1(key, digest, signature)
	}
	return false
}
