package validator

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"example.com/dendro/internal/format/input"
)

const (
	// nvHeader and a 16-bit length stand before the certificate in TPMs that
	// keep the layout of TPM 1.2. nvFullCertificate may follow them.
	nvHeader          = "\x10\x01\x00"
	nvFullCertificate = "\x10\x02"
)

// ParseCAs reads one or more certificates, as PEM or DER. They need not be
// those of CAs, so it also serves for [EnrollOptions.Certificates].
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
		more, err := allCertificates(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("PEM block %d is not a certificate: %w", i+1, err)
		}
		certificates = append(certificates, more...)
	}
	if len(blocks) == 0 {
		certificates, err = allCertificates(data)
	}
	if err != nil {
		return nil, fmt.Errorf("not a certificate in PEM or DER: %w", err)
	} else if len(certificates) == 0 {
		return nil, errors.New("the file is empty; want a certificate in PEM or DER")
	}
	return certificates, nil
}

func allCertificates(data []byte) (all []*x509.Certificate, err error) {
	for len(data) > 0 {
		var certificate *x509.Certificate
		if certificate, data, err = nextCertificate(data); err != nil {
			return nil, err
		}
		all = append(all, certificate)
	}
	return all, nil
}

// nextCertificate parses the certificate at the start of data, in any of the
// forms that makers write to NV. The rest starts after its padding.
func nextCertificate(data []byte) (certificate *x509.Certificate, rest []byte, err error) {
	outer := withoutNVHeader(data)
	from := &outer
	if outer.PeekASN1Tag(asn1.OCTET_STRING) {
		var content cryptobyte.String
		outer.ReadASN1(&content, asn1.OCTET_STRING) // If it fails, content is empty.
		content = withoutNVHeader(content)
		from = &content
	}
	var der cryptobyte.String
	if !from.ReadASN1Element(&der, asn1.SEQUENCE) {
		return nil, nil, errors.New("it does not start with a whole DER sequence")
	}
	for len(outer) > 0 && (outer[0] == 0 || outer[0] == 0xff) {
		outer = outer[1:]
	}
	certificate, err = parseCertificate(der)
	return certificate, outer, err
}

func withoutNVHeader(data []byte) cryptobyte.String {
	if rest, ok := bytes.CutPrefix(data, []byte(nvHeader)); ok && len(rest) >= 2 {
		return bytes.TrimPrefix(rest[2:], []byte(nvFullCertificate))
	}
	return data
}

// parseCertificate also takes a serial number that is negative or starts with
// needless zeros, which makers have issued and crypto/x509 refuses. It parses a
// copy with another serial, and then puts back the bytes that were signed, so
// the signature is checked over the certificate as it is.
func parseCertificate(der cryptobyte.String) (*x509.Certificate, error) {
	certificate, err := x509.ParseCertificate(der)
	if err == nil {
		return certificate, nil
	}
	var body, signed, fields, version, serial cryptobyte.String
	if whole := der; !whole.ReadASN1(&body, asn1.SEQUENCE) || !body.ReadASN1Element(&signed, asn1.SEQUENCE) {
		return nil, err
	}
	versionTag := asn1.Tag(0).Constructed().ContextSpecific()
	if whole := signed; !whole.ReadASN1(&fields, asn1.SEQUENCE) ||
		fields.PeekASN1Tag(versionTag) && !fields.ReadASN1Element(&version, versionTag) ||
		!fields.ReadASN1(&serial, asn1.INTEGER) {
		return nil, err
	}
	var mended cryptobyte.Builder
	mended.AddASN1(asn1.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1(asn1.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddBytes(version)
			b.AddASN1Int64(1)
			b.AddBytes(fields)
		})
		b.AddBytes(body)
	})
	if der, err := mended.Bytes(); err != nil {
		return nil, err
	} else if certificate, err = x509.ParseCertificate(der); err != nil {
		return nil, err
	}
	certificate.Raw, certificate.RawTBSCertificate, certificate.SerialNumber = der, signed, new(big.Int).SetBytes(serial)
	return certificate, nil
}
