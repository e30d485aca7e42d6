package policy

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"encoding/binary"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// signatureHeader is the size of the kernel's signature_v2_hdr: a type, a
// version, a hash algorithm, a key identifier and the length of the rest.
const signatureHeader = 1 + 1 + 1 + 4 + 2

// The types of extended attribute that hold a signature.
const (
	typeSignature         = 3
	typePortableSignature = 5
	typeVeritySignature   = 6
)

// signatureHashes names the numbers of the kernel's enum hash_algo.
var signatureHashes = map[byte]string{
	1: "md5", 2: "sha1", 4: "sha256", 5: "sha384", 6: "sha512", 7: "sha224", 20: "sha3-256", 21: "sha3-384", 22: "sha3-512",
}

// signedDigest returns what a signature with this header must sign to vouch for
// the item, or nil if it cannot. Version 2 signs the file's digest. Version 3
// signs the hash of the kernel's ima_file_id, whose type byte keeps a signature
// of an fs-verity digest from passing for one of content.
func signedDigest(header []byte, item sml.Item) (crypto.Hash, []byte) {
	kind, version, number := header[0], header[1], header[2]
	name := signatureHashes[number]
	h, _ := imalog.Algorithm(name)
	algorithm := name
	if kind == typeVeritySignature {
		algorithm = "verity:" + name
	}
	switch {
	case h == 0 || algorithm != item.Algorithm || len(item.Digest) != h.Size():
	case version == 2 && (kind == typeSignature || kind == typePortableSignature):
		return h, item.Digest
	case version == 3 && (kind == typeSignature || kind == typeVeritySignature):
		return h, imalog.Sum(name, append([]byte{kind, number}, item.Digest...))
	}
	return 0, nil
}

// checkSignature returns Signed, BadSignature or UnknownSigner.
func checkSignature(keys []Key, item sml.Item, signature []byte) Outcome {
	if len(signature) < signatureHeader {
		return BadSignature
	}
	id, size, body := binary.BigEndian.Uint32(signature[3:]), binary.BigEndian.Uint16(signature[7:]), signature[signatureHeader:]
	h, digest := signedDigest(signature, item)
	if digest == nil || int(size) != len(body) {
		return BadSignature
	}
	outcome := UnknownSigner
	for _, key := range keys {
		if key.id != id || key.public == nil {
			continue
		}
		if verifies(key.public, h, digest, body) {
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
