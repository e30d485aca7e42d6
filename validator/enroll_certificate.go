package validator

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/sml"
)

const (
	subjectAltNameOID = "2.5.29.17"
	endorsementUseOID = "2.23.133.8.1"
	// googleInstanceOID is the extension that names a Compute Engine machine.
	googleInstanceOID = "1.3.6.1.4.1.11129.2.1.21"
	// tpmMakerDER is the OID 2.23.133.2.1, by which a name gives a TPM's maker.
	tpmMakerDER = "\x06\x05\x67\x81\x05\x02\x01"
)

// endorsementTrust trusts the CAs alone. Other certificates can only link to them.
func endorsementTrust(chain []byte, options EnrollOptions) x509.VerifyOptions {
	trust := x509.VerifyOptions{
		Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool(),
		CurrentTime: options.Time, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny},
	}
	for _, ca := range options.CAs {
		trust.Roots.AddCert(ca)
	}
	for _, given := range options.Certificates {
		trust.Intermediates.AddCert(given)
	}
	for len(chain) > 0 {
		var link *x509.Certificate
		if link, chain, _ = nextCertificate(chain); link != nil { // A link that cannot be read may not be needed.
			trust.Intermediates.AddCert(link)
		}
	}
	return trust
}

// certifiedKey is an endorsement key that a trusted CA has certified.
type certifiedKey struct {
	index       uint32
	certificate *x509.Certificate
	key         tpm2.LabeledEncapsulationKey
}

// checkEndorsementKey wants a trusted CA to have certified this very key as a TPM's.
// Without it, a machine could offer a key whose private half it holds in software.
func checkEndorsementKey(endorsement sml.EndorsementKey, trust x509.VerifyOptions) (certifiedKey, error) {
	certificate, _, err := nextCertificate(endorsement.Certificate)
	if err != nil {
		return certifiedKey{}, fmt.Errorf("the certificate is malformed: %w", err)
	}
	// The TPM is named by a critical directoryName, which crypto/x509 does not read.
	certificate.UnhandledCriticalExtensions = slices.DeleteFunc(certificate.UnhandledCriticalExtensions,
		func(id asn1.ObjectIdentifier) bool { return id.String() == subjectAltNameOID })
	if _, err := certificate.Verify(trust); err != nil {
		return certifiedKey{}, fmt.Errorf("the certificate from '%.200s' is not trusted: %w", certificate.Issuer, err)
	}
	if !isForEndorsement(certificate) {
		return certifiedKey{}, errors.New("the certificate is not for an endorsement key")
	}
	public, key, err := parsePublicArea(endorsement.Key)
	if err != nil {
		return certifiedKey{}, fmt.Errorf("the endorsement key %w", err)
	}
	if !isSameKey(certificate.PublicKey, key) {
		return certifiedKey{}, errors.New("the certificate is for another endorsement key")
	}
	wrapper, err := tpm2.ImportEncapsulationKey(public)
	if err != nil {
		return certifiedKey{}, fmt.Errorf("the endorsement key is malformed: %w", err)
	}
	// No certificate covers the cipher, so the machine must not be free to pick a weak one.
	if !isAESCFB(wrapper.SymmetricParameters()) {
		return certifiedKey{}, errors.New("the endorsement key's cipher is not AES-128 or AES-256 in CFB mode")
	}
	return certifiedKey{endorsement.Index, certificate, wrapper}, nil
}

// isForEndorsement tells an endorsement certificate from whatever else its CA
// signs. The extended key usage is optional; without one, it must name a TPM
// or a Compute Engine machine, and be for a key that decrypts.
func isForEndorsement(c *x509.Certificate) bool {
	if c.IsCA {
		return false
	}
	if len(c.ExtKeyUsage)+len(c.UnknownExtKeyUsage) > 0 {
		return slices.ContainsFunc(c.UnknownExtKeyUsage, func(id asn1.ObjectIdentifier) bool { return id.String() == endorsementUseOID })
	}
	const decrypts = x509.KeyUsageKeyEncipherment | x509.KeyUsageKeyAgreement
	return c.KeyUsage&decrypts != 0 && slices.ContainsFunc(c.Extensions, func(extension pkix.Extension) bool {
		switch extension.Id.String() {
		case subjectAltNameOID:
			return bytes.Contains(extension.Value, []byte(tpmMakerDER))
		case googleInstanceOID: // The certificates for the machine's signing keys have it too.
			return c.KeyUsage&^(decrypts|x509.KeyUsageDataEncipherment) == 0
		}
		return false
	})
}

func isAESCFB(cipher *tpm2.TPMTSymDefObject) bool {
	if cipher.Algorithm != tpm2.TPMAlgAES {
		return false
	}
	bits, bitsErr := cipher.KeyBits.AES()
	mode, modeErr := cipher.Mode.AES()
	return bitsErr == nil && modeErr == nil && (*bits == 128 || *bits == 256) && *mode == tpm2.TPMAlgCFB
}
