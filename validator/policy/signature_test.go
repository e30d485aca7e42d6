package policy

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/binary"
	"testing"
	"testing/cryptotest"

	"example.com/dendro/sml"
)

func hashOf(h crypto.Hash, data []byte) []byte {
	state := h.New()
	state.Write(data)
	return state.Sum(nil)
}

func TestSignatureVersions(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	for _, signer := range []crypto.Signer{
		must(rsa.GenerateKey(rand.Reader, 2048)),
		must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)),
		must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
	} {
		key := must(ParseKeys(must(x509.MarshalPKIXPublicKey(signer.Public()))))[0]
		j := (*Policy)(nil).WithKeys(key).NewJudge()
		for _, algorithm := range []struct {
			number byte
			name   string
			hash   crypto.Hash
		}{{2, "sha1", crypto.SHA1}, {4, "sha256", crypto.SHA256}, {6, "sha512", crypto.SHA512}, {21, "sha3-384", crypto.SHA3_384}} {
			digest := hashOf(algorithm.hash, []byte("content"))
			fileID := func(kind byte) []byte {
				return hashOf(algorithm.hash, append([]byte{kind, algorithm.number}, digest...))
			}
			for _, c := range []struct {
				name          string
				kind, version byte
				signed        []byte
				prefix        string
				want          Outcome
			}{
				{"version 2", 3, 2, digest, "", Signed},
				{"version 3", 3, 3, fileID(3), "", Signed},
				{"fs-verity", 6, 3, fileID(6), "verity:", Signed},
				{"version 2 that says 3", 3, 3, digest, "", BadSignature},
				{"version 3 that says 2", 3, 2, fileID(3), "", BadSignature},
				{"version 4", 3, 4, fileID(3), "", BadSignature},
				{"fs-verity in version 2", 6, 2, digest, "verity:", BadSignature},
				{"fs-verity's for content", 6, 3, fileID(6), "", BadSignature},
				{"fs-verity's that says content", 3, 3, fileID(6), "", BadSignature},
				{"content's for fs-verity", 3, 3, fileID(3), "verity:", BadSignature},
				{"content's that says fs-verity", 6, 3, fileID(3), "verity:", BadSignature},
				{"EVM's, which is of metadata", 5, 3, fileID(5), "", BadSignature},
			} {
				body := must(signer.Sign(rand.Reader, c.signed, algorithm.hash))
				signature := binary.BigEndian.AppendUint32([]byte{c.kind, c.version, algorithm.number}, key.id)
				signature = append(binary.BigEndian.AppendUint16(signature, uint16(len(body))), body...)
				it := sml.Item{Class: sml.ClassFile, Algorithm: c.prefix + algorithm.name, Digest: digest, Name: []byte(c.name + ", " + algorithm.name)}
				want(t, j, it, signature, nil, c.want)
				it.Digest = hashOf(algorithm.hash, []byte("other content"))
				want(t, j, it, signature, nil, BadSignature)
			}
		}
	}
}
