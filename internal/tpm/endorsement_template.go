package tpm

import (
	"bytes"
	"errors"
	"slices"

	"github.com/google/go-tpm/tpm2"
)

// The NV indices of the TCG's EK Credential Profile. In its low range a nonce
// and a template may follow a certificate, and in its high range a template.
const (
	firstCertificate = 0x01c00000
	firstHighRange   = 0x01c00012
	firstChain       = 0x01c00100
	lastChain        = 0x01c001ff
)

// The profile's "policy B", which the keys of the high range have, by hash.
const (
	policyB256 = "" +
		"\xca\x3d\x0a\x99\xa2\xb9\x39\x06\xf7\xa3\x34\x24\x14\xef\xcf\xb3" +
		"\xa3\x85\xd4\x4c\xd1\xfd\x45\x90\x89\xd1\x9b\x50\x71\xc0\xb7\xa0"
	policyB384 = "" +
		"\xb2\x6e\x7d\x28\xd1\x1a\x50\xbc\x53\xd8\x82\xbc\xf5\xfd\x3a\x1a" +
		"\x07\x41\x48\xbb\x35\xd3\xb4\xe4\xcb\x1c\x0a\xd9\xbd\xe4\x19\xca" +
		"\xcb\x47\xba\x09\x69\x96\x46\x15\x0f\x9f\xc0\x00\xf3\xf8\x0e\x12"
	policyB512 = "" +
		"\xb8\x22\x1c\xa6\x9e\x85\x50\xa4\x91\x4d\xe3\xfa\xa6\xa1\x8c\x07" +
		"\x2c\xc0\x12\x08\x07\x3a\x92\x8d\x5d\x66\xd5\x9e\xf7\x9e\x49\xa4" +
		"\x29\xc4\x1a\x6b\x26\x95\x71\xd5\x7e\xdb\x25\xfb\xdb\x18\x38\x42" +
		"\x56\x08\xb4\x13\xcd\x61\x6a\x5f\x6d\xb5\xb6\x07\x1a\xf9\x9b\xea"
)

// endorsementKind is a place for a certificate, and the key that goes with it.
type endorsementKind struct {
	index      uint32         // of its certificate
	persistent tpm2.TPMHandle // where the key is usually kept, if at all
	// templates may each give the key. The likeliest is first.
	templates []tpm2.TPMTPublic
}

// standardKinds are the profile's keys, less the one on SM2, for which Go has
// no curve. ECC comes first, because a TPM derives such a key much sooner.
func standardKinds() []endorsementKind {
	high := func(index uint32, hash tpm2.TPMAlgID, policy string, curve tpm2.TPMECCCurve, rsaBits tpm2.TPMKeyBits) endorsementKind {
		aesBits := tpm2.TPMKeyBits(256)
		if hash == tpm2.TPMAlgSHA256 {
			aesBits = 128
		}
		aes := tpm2.TPMTSymDefObject{
			Algorithm: tpm2.TPMAlgAES,
			KeyBits:   tpm2.NewTPMUSymKeyBits(tpm2.TPMAlgAES, aesBits),
			Mode:      tpm2.NewTPMUSymMode(tpm2.TPMAlgAES, tpm2.TPMAlgCFB),
		}
		template := tpm2.TPMTPublic{
			Type: tpm2.TPMAlgECC, NameAlg: hash, ObjectAttributes: tpm2.ECCEKTemplate.ObjectAttributes,
			AuthPolicy: tpm2.TPM2BDigest{Buffer: []byte(policy)},
			Parameters: tpm2.NewTPMUPublicParms(tpm2.TPMAlgECC, &tpm2.TPMSECCParms{Symmetric: aes, CurveID: curve}),
		}
		template.ObjectAttributes.UserWithAuth = true
		if rsaBits != 0 {
			template.Type = tpm2.TPMAlgRSA
			template.Parameters = tpm2.NewTPMUPublicParms(tpm2.TPMAlgRSA, &tpm2.TPMSRSAParms{Symmetric: aes, KeyBits: rsaBits})
		}
		return highRangeKind(index, template)
	}
	return []endorsementKind{
		{0x01c0000a, 0x81010002, []tpm2.TPMTPublic{tpm2.ECCEKTemplate}},         // L-2
		high(0x01c00014, tpm2.TPMAlgSHA256, policyB256, tpm2.TPMECCNistP256, 0), // H-2
		high(0x01c00016, tpm2.TPMAlgSHA384, policyB384, tpm2.TPMECCNistP384, 0), // H-3
		high(0x01c00018, tpm2.TPMAlgSHA512, policyB512, tpm2.TPMECCNistP521, 0), // H-4
		{0x01c00002, 0x81010001, []tpm2.TPMTPublic{tpm2.RSAEKTemplate}},         // L-1
		high(0x01c00012, tpm2.TPMAlgSHA256, policyB256, 0, 2048),                // H-1
		high(0x01c0001c, tpm2.TPMAlgSHA384, policyB384, 0, 3072),                // H-6
		high(0x01c0001e, tpm2.TPMAlgSHA384, policyB384, 0, 4096),                // H-7
	}
}

func highRangeKind(index uint32, templates ...tpm2.TPMTPublic) endorsementKind {
	return endorsementKind{index, tpm2.TPMHandle(0x81010000 + index - firstCertificate), templates}
}

// endorsementKinds adds to the standard kinds those of the high range that
// bring their own template. indices are the NV indices that exist.
func endorsementKinds(indices []uint32) []endorsementKind {
	kinds := standardKinds()
	for _, index := range indices {
		inHighRange := index >= firstHighRange && index < firstChain && index%2 == 0
		known := slices.ContainsFunc(kinds, func(kind endorsementKind) bool { return kind.index == index })
		if inHighRange && !known && slices.Contains(indices, index+1) {
			kinds = append(kinds, highRangeKind(index))
		}
	}
	return kinds
}

// withNVTemplate puts the template that NV describes before the standard one,
// which stays: what NV holds may be unreadable, or left over from another key.
func (t *TPM) withNVTemplate(kind endorsementKind, indices []uint32) (endorsementKind, error) {
	var failure error
	read := func(index uint32) []byte {
		if !slices.Contains(indices, index) {
			return nil
		}
		content, err := t.readNV(index)
		if errors.Is(err, ErrUnavailable) {
			failure = err
		}
		return content
	}
	var nonce []byte
	templateIndex := kind.index + 1
	if kind.index < firstHighRange {
		nonce, templateIndex = read(kind.index+1), kind.index+2
	}
	if template, err := tpm2.Unmarshal[tpm2.TPMTPublic](read(templateIndex)); err == nil && isForDecryption(template) {
		kind.templates = slices.Insert(kind.templates, 0, *template)
	}
	if len(nonce) > 0 {
		kind.templates = slices.Insert(kind.templates, 0, withNonce(kind.templates[0], nonce))
	}
	kind.templates = slices.CompactFunc(kind.templates, func(a, b tpm2.TPMTPublic) bool { return bytes.Equal(tpm2.Marshal(a), tpm2.Marshal(b)) })
	return kind, failure
}

func isForDecryption(template *tpm2.TPMTPublic) bool {
	is := template.ObjectAttributes
	return is.Restricted && is.Decrypt && (template.Type == tpm2.TPMAlgRSA || template.Type == tpm2.TPMAlgECC)
}

// withNonce puts a nonce at the start of the unique field, which zeros fill to
// the size of the low range's keys.
func withNonce(template tpm2.TPMTPublic, nonce []byte) tpm2.TPMTPublic {
	filled := func(size int) []byte { return slices.Concat(nonce, make([]byte, max(0, size-len(nonce)))) }
	if template.Type == tpm2.TPMAlgRSA {
		template.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgRSA, &tpm2.TPM2BPublicKeyRSA{Buffer: filled(256)})
		return template
	}
	template.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgECC, &tpm2.TPMSECCPoint{
		X: tpm2.TPM2BECCParameter{Buffer: filled(32)}, Y: tpm2.TPM2BECCParameter{Buffer: make([]byte, 32)},
	})
	return template
}

// describes reports whether a key has one of this kind's templates. A key does
// not show the nonce that it was made with.
func (k endorsementKind) describes(public *tpm2.TPMTPublic) bool {
	return slices.ContainsFunc(k.templates, func(template tpm2.TPMTPublic) bool {
		template.Unique = public.Unique
		return template.Type == public.Type && bytes.Equal(tpm2.Marshal(template), tpm2.Marshal(public))
	})
}
