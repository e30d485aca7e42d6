package validator

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/input"
	"example.com/dendro/sml"
)

const (
	subjectAltNameOID = "2.5.29.17"
	endorsementUseOID = "2.23.133.8.1"
	// tpmMakerDER is the OID 2.23.133.2.1, by which a name gives a TPM's maker.
	tpmMakerDER = "\x06\x05\x67\x81\x05\x02\x01"
)

// ParseCAs reads one or more certificates, as PEM or DER.
func ParseCAs(data []byte) ([]*x509.Certificate, error) {
	return input.Parse(data, input.Certificate, parseCAs)
}

func parseCAs(data []byte) ([]*x509.Certificate, error) {
	blocks, err := input.PEM(data)
	if err != nil {
		return nil, err
	}
	var certificates []*x509.Certificate
	for i, block := range blocks {
		if block.Type != "CERTIFICATE" {
			return nil, fmt.Errorf("a PEM block is a %.40q; want a CERTIFICATE", block.Type)
		}
		more, err := x509.ParseCertificates(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("PEM block %d is not a certificate: %w", i+1, err)
		}
		certificates = append(certificates, more...)
	}
	if len(blocks) == 0 {
		certificates, err = x509.ParseCertificates(data)
	}
	if err != nil {
		return nil, fmt.Errorf("not a certificate in PEM or DER: %w", err)
	} else if len(certificates) == 0 {
		return nil, errors.New("the file is empty; want a certificate in PEM or DER")
	}
	return certificates, nil
}

// nextCertificate parses the certificate at the start of data.
func nextCertificate(data []byte) (certificate *x509.Certificate, rest []byte, err error) {
	var first asn1.RawValue
	if rest, err = asn1.Unmarshal(data, &first); err != nil {
		return nil, nil, err
	}
	certificate, err = x509.ParseCertificate(first.FullBytes)
	return certificate, rest, err
}

// endorsementTrust trusts the CAs alone. The machine's chain can only link to them.
func endorsementTrust(chain []byte, options EnrollOptions) x509.VerifyOptions {
	trust := x509.VerifyOptions{
		Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool(),
		CurrentTime: options.Time, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny},
	}
	for _, ca := range options.CAs {
		trust.Roots.AddCert(ca)
	}
	for len(chain) > 0 {
		var link *x509.Certificate
		if link, chain, _ = nextCertificate(chain); link != nil { // Padding is no error.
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
	if certified, ok := certificate.PublicKey.(interface{ Equal(crypto.PublicKey) bool }); !ok || !certified.Equal(key) {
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
// signs. The extended key usage is optional; without one, it must name a TPM.
func isForEndorsement(c *x509.Certificate) bool {
	if c.IsCA {
		return false
	}
	if len(c.ExtKeyUsage)+len(c.UnknownExtKeyUsage) > 0 {
		return slices.ContainsFunc(c.UnknownExtKeyUsage, func(id asn1.ObjectIdentifier) bool { return id.String() == endorsementUseOID })
	}
	for _, extension := range c.Extensions {
		if extension.Id.String() == subjectAltNameOID && bytes.Contains(extension.Value, []byte(tpmMakerDER)) {
			return c.KeyUsage&(x509.KeyUsageKeyEncipherment|x509.KeyUsageKeyAgreement) != 0
		}
	}
	return false
}

func isAESCFB(cipher *tpm2.TPMTSymDefObject) bool {
	if cipher.Algorithm != tpm2.TPMAlgAES {
		return false
	}
	bits, bitsErr := cipher.KeyBits.AES()
	mode, modeErr := cipher.Mode.AES()
	return bitsErr == nil && modeErr == nil && (*bits == 128 || *bits == 256) && *mode == tpm2.TPMAlgCFB
}
