package validator_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// seededTPM returns the same maker, and the same TPM of theirs, in each process.
func seededTPM(at time.Time) (root *x509.Certificate, identity sml.Identity, point []byte) {
	signer := func(seed byte) ed25519.PrivateKey {
		return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	}
	template := func(name string) *x509.Certificate {
		c := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: at, NotAfter: at.Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
		c.Subject.CommonName = name
		return c
	}
	root = must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template("root"), template("root"), signer(1).Public(), signer(1)))))
	identity.Chain = must(x509.CreateCertificate(rand.Reader, template("issuer"), root, signer(2).Public(), signer(1)))
	leaf, key := template("TPM"), &et.Bare(1).Key.PublicKey
	leaf.IsCA, leaf.UnknownExtKeyUsage = false, []asn1.ObjectIdentifier{{2, 23, 133, 8, 1}}
	certificate := must(x509.CreateCertificate(rand.Reader, leaf, must(x509.ParseCertificate(identity.Chain)), key, signer(2)))

	point = must(key.Bytes())[1:]
	area := tpm2.ECCEKTemplate
	area.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgECC, &tpm2.TPMSECCPoint{X: tpm2.TPM2BECCParameter{Buffer: point[:32]}, Y: tpm2.TPM2BECCParameter{Buffer: point[32:]}})
	identity.EndorsementKeys = []sml.EndorsementKey{{Certificate: certificate, Key: tpm2.Marshal(area)}}
	area.ObjectAttributes.Decrypt, area.ObjectAttributes.SignEncrypt = false, true
	identity.AttestationKey = tpm2.Marshal(area)
	return root, identity, point
}

// A secret goes only to the certified key, and a machine that does not return it fails.
func FuzzEnroll(f *testing.F) {
	at := time.Unix(1e9, 0)
	root, honest, point := seededTPM(at)
	certificate := honest.EndorsementKeys[0].Certificate
	enroll := func(identity sml.Identity) (enrolment validator.Enrolment, asked bool) {
		enrolment, _ = validator.Enroll(identity, validator.EnrollOptions{
			CAs: []*x509.Certificate{root}, Time: at, Activate: func(sml.Credential) (sml.Activation, error) { asked = true; return sml.Activation{}, nil },
		})
		return enrolment, asked
	}
	if enrolment, asked := enroll(honest); !asked {
		f.Fatalf("the seed gives %+v", enrolment)
	}
	f.Add(honest.AttestationKey, certificate, honest.EndorsementKeys[0].Key, honest.Chain)
	f.Add(tpm2.Marshal(tpm2.RSAEKTemplate), certificate, tpm2.Marshal(tpm2.RSAEKTemplate), slices.Concat(honest.Chain, root.Raw, []byte{0xff}))
	signed := must(x509.ParseCertificate(certificate)).RawTBSCertificate
	f.Fuzz(func(t *testing.T, attestation, certificate, key, chain []byte) {
		enrolment, asked := enroll(sml.Identity{AttestationKey: attestation, EndorsementKeys: []sml.EndorsementKey{{Certificate: certificate, Key: key}}, Chain: chain})
		if enrolment.OK || asked && (!bytes.Contains(certificate, signed) || !bytes.Contains(key, point[:32]) || !bytes.Contains(key, point[32:])) {
			t.Errorf("got %+v; a credential was made: %v", enrolment, asked)
		}
	})
}

// A key or a certificate that is accepted reads back from its DER.
func FuzzKeyAndCAs(f *testing.F) {
	root, identity, _ := seededTPM(time.Unix(1e9, 0))
	key := must(x509.MarshalPKIXPublicKey(et.Bare(1).Key.Public()))
	f.Add(key)
	f.Add(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: key}))
	f.Add(slices.Concat(root.Raw, identity.Chain))
	f.Add(bytes.Repeat(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Raw}), 2))
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := validator.ParseKey(data); err == nil {
			der := must(x509.MarshalPKIXPublicKey(key))
			if again := must(x509.MarshalPKIXPublicKey(must(validator.ParseKey(der)))); !bytes.Equal(again, der) {
				t.Errorf("%x reads back as %x", der, again)
			}
		}
		cas, err := validator.ParseCAs(data)
		if (err == nil) != (len(cas) > 0) {
			t.Fatalf("got %d certificates and %v", len(cas), err)
		}
		for _, ca := range cas {
			if again, err := validator.ParseCAs(ca.Raw); err != nil || len(again) != 1 || !again[0].Equal(ca) {
				t.Errorf("%x reads back as %v, %v", ca.Raw, again, err)
			}
		}
	})
}
