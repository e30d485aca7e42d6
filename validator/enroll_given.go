package validator

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/sml"
)

// givenKeys checks certificates that do not come from the TPM. A certificate
// does not say which template its key has, so each that fits is returned. The
// activation shows whether the TPM has the key.
func givenKeys(given []*x509.Certificate, offered []sml.EndorsementKey, trust x509.VerifyOptions) (keys []certifiedKey, err error) {
	var reasons []string
	for _, certificate := range given {
		if certificate.IsCA {
			continue
		}
		failure := errors.New("the certificate is for a kind of key that no standard template gives")
		for _, endorsement := range possibleKeys(certificate.PublicKey, offered) {
			endorsement.Certificate = certificate.Raw
			var key certifiedKey
			if key, failure = checkEndorsementKey(endorsement, trust); failure == nil {
				keys = append(keys, key)
			}
		}
		reasons = append(reasons, fmt.Sprintf("the given certificate with serial %.40x: %.500v", certificate.SerialNumber.Bytes(), failure))
	}
	switch {
	case len(keys) > 0:
		return keys, nil
	case len(reasons) == 0:
		return nil, errors.New("the given certificate is a CA's, and not for an endorsement key")
	}
	return nil, errors.New(strings.Join(reasons, "; "))
}

// possibleKeys returns the machine's own description of a key if it offers
// one, and otherwise one for each standard template with a key of that size.
func possibleKeys(key crypto.PublicKey, offered []sml.EndorsementKey) (possible []sml.EndorsementKey) {
	for _, endorsement := range offered {
		if _, other, err := parsePublicArea(endorsement.Key); err == nil && isSameKey(key, other) {
			return []sml.EndorsementKey{endorsement}
		}
	}
	for _, standard := range [...]standardKey{
		{0x01c00002, 2048, 0, tpm2.TPMAlgSHA256, 128},
		{0x01c00012, 2048, 0, tpm2.TPMAlgSHA256, 128},
		{0x01c0001c, 3072, 0, tpm2.TPMAlgSHA384, 256},
		{0x01c0001e, 4096, 0, tpm2.TPMAlgSHA384, 256},
		{0x01c0000a, 256, tpm2.TPMECCNistP256, tpm2.TPMAlgSHA256, 128},
		{0x01c00014, 256, tpm2.TPMECCNistP256, tpm2.TPMAlgSHA256, 128},
		{0x01c00016, 384, tpm2.TPMECCNistP384, tpm2.TPMAlgSHA384, 256},
		{0x01c00018, 521, tpm2.TPMECCNistP521, tpm2.TPMAlgSHA512, 256},
	} {
		if area := standard.area(key); area != nil {
			possible = append(possible, sml.EndorsementKey{Index: standard.index, Key: area})
		}
	}
	return possible
}

func isSameKey(a, b crypto.PublicKey) bool {
	key, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(b)
}

// standardKey is as much of a TCG template as a credential depends on.
type standardKey struct {
	index   uint32
	bits    int
	curve   tpm2.TPMECCCurve // 0 for RSA
	hash    tpm2.TPMAlgID
	aesBits tpm2.TPMKeyBits
}

// area returns key as a TPMT_PUBLIC, or nil if it does not fit the template.
func (s standardKey) area(key crypto.PublicKey) []byte {
	public := tpm2.TPMTPublic{NameAlg: s.hash, ObjectAttributes: tpm2.RSAEKTemplate.ObjectAttributes}
	aes := tpm2.TPMTSymDefObject{
		Algorithm: tpm2.TPMAlgAES,
		KeyBits:   tpm2.NewTPMUSymKeyBits(tpm2.TPMAlgAES, s.aesBits),
		Mode:      tpm2.NewTPMUSymMode(tpm2.TPMAlgAES, tpm2.TPMAlgCFB),
	}
	if key, ok := key.(*rsa.PublicKey); ok && s.curve == 0 && key.Size()*8 == s.bits {
		public.Type = tpm2.TPMAlgRSA
		public.Parameters = tpm2.NewTPMUPublicParms(public.Type, &tpm2.TPMSRSAParms{Symmetric: aes, KeyBits: tpm2.TPMKeyBits(s.bits), Exponent: uint32(key.E)})
		public.Unique = tpm2.NewTPMUPublicID(public.Type, &tpm2.TPM2BPublicKeyRSA{Buffer: key.N.Bytes()})
		return tpm2.Marshal(public)
	}
	if key, ok := key.(*ecdsa.PublicKey); ok && key.Params().BitSize == s.bits {
		point, err := key.Bytes() // the byte 4, X and Y
		if err != nil {
			return nil
		}
		x, y := point[1:1+len(point)/2], point[1+len(point)/2:]
		public.Type = tpm2.TPMAlgECC
		public.Parameters = tpm2.NewTPMUPublicParms(public.Type, &tpm2.TPMSECCParms{Symmetric: aes, CurveID: s.curve})
		public.Unique = tpm2.NewTPMUPublicID(public.Type, &tpm2.TPMSECCPoint{X: tpm2.TPM2BECCParameter{Buffer: x}, Y: tpm2.TPM2BECCParameter{Buffer: y}})
		return tpm2.Marshal(public)
	}
	return nil
}
