package validator_test

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/binary"
	"encoding/pem"
	"math/big"
	"slices"
	"testing"
	"time"

	"example.com/dendro/validator"
)

var (
	issued         = time.Unix(1e9, 0)
	forEndorsement = x509.Certificate{UnknownExtKeyUsage: []asn1.ObjectIdentifier{{2, 23, 133, 8, 1}}}
	oddSerials     = map[string][]byte{
		"leading zeros": {0, 0, 0x12, 0x34, 0x56}, "negative": {0x92, 0x34, 0x56, 0x78}, "leading ones": {0xff, 0xff, 0x92, 0x34},
	}
	nvForms = map[string]func(der []byte) []byte{
		"padded":       func(der []byte) []byte { return slices.Concat(der, bytes.Repeat([]byte{0xff}, 33)) },
		"short header": withHeader,
		"header":       func(der []byte) []byte { return withHeader(slices.Concat([]byte{0x10, 2}, der)) },
		"octet string": func(der []byte) []byte { return must(asn1.Marshal(der)) },
		"all at once":  func(der []byte) []byte { return append(withHeader(must(asn1.Marshal(der))), 0, 0, 0) },
	}
)

func withHeader(content []byte) []byte {
	return append(binary.BigEndian.AppendUint16([]byte{0x10, 1, 0}, uint16(len(content))), content...)
}

func asPEM(label string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der})
}

// authority is a CA that writes a serial number with any bytes.
type authority struct {
	name pkix.Name
	key  ed25519.PrivateKey
	der  []byte
}

// newAuthority returns a root if parent is nil.
func newAuthority(name string, parent *authority, serial []byte) authority {
	_, key, _ := ed25519.GenerateKey(rand.Reader)
	a := authority{name: pkix.Name{CommonName: name}, key: key}
	if parent == nil {
		parent = &a
	}
	a.der = parent.issue(x509.Certificate{Subject: a.name, IsCA: true, BasicConstraintsValid: true}, key.Public(), serial)
	return a
}

func (a authority) issue(leaf x509.Certificate, key crypto.PublicKey, serial []byte) []byte {
	standIn := bytes.Repeat([]byte{0x5a}, len(serial))
	leaf.SerialNumber, leaf.NotBefore, leaf.NotAfter = new(big.Int).SetBytes(standIn), issued, issued.Add(time.Hour)
	der := must(x509.CreateCertificate(rand.Reader, &leaf, &x509.Certificate{Subject: a.name}, key, a.key))
	parsed := must(x509.ParseCertificate(der)) // Its fields are slices of der.
	copy(parsed.RawTBSCertificate[bytes.Index(parsed.RawTBSCertificate, append([]byte{2, byte(len(serial))}, standIn...))+2:], serial)
	copy(der[len(der)-ed25519.SignatureSize:], ed25519.Sign(a.key, parsed.RawTBSCertificate))
	return der
}

func TestParseCAsForms(t *testing.T) {
	first := newAuthority("first", nil, []byte{1}).der
	unended := bytes.TrimSpace(asPEM("CERTIFICATE", first))
	for name, serial := range oddSerials {
		second := newAuthority("second", nil, serial).der
		joined := slices.Concat(unended, asPEM("CERTIFICATE", second))
		for form, file := range map[string][]byte{
			"DER":            slices.Concat(first, second),
			"joined PEM":     joined,
			"joined, CR":     bytes.ReplaceAll(joined, []byte("\n"), []byte("\r")),
			"joined, a mark": slices.Concat(unended, []byte("\ufeff"), asPEM("CERTIFICATE", second)),
		} {
			cas, err := validator.ParseCAs(file)
			if err != nil || len(cas) != 2 || !bytes.Equal(cas[0].Raw, first) || !bytes.Equal(cas[1].Raw, second) || cas[1].CheckSignatureFrom(cas[1]) != nil {
				t.Errorf("%s, %s: got %d certificates, %v; want both as they are", name, form, len(cas), err)
			}
		}
	}
	for name, file := range map[string][]byte{
		"cut short": slices.Concat(first, first[:40]), "text after DER": slices.Concat(first, []byte("text")), "zeros": make([]byte, 64),
	} {
		if cas, err := validator.ParseCAs(file); err == nil {
			t.Errorf("%s: got %d certificates; want an error", name, len(cas))
		}
	}
}
