package validator_test

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-tpm/tpm2"
	"golang.org/x/crypto/ssh"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/validator"
)

func eccArea(x, y []byte) tpm2.TPMTPublic {
	area := tpm2.ECCEKTemplate
	area.AuthPolicy.Buffer = nil
	area.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgECC, &tpm2.TPMSECCPoint{X: tpm2.TPM2BECCParameter{Buffer: x}, Y: tpm2.TPM2BECCParameter{Buffer: y}})
	return area
}

func TestParseKeyForms(t *testing.T) {
	ecc, rsaKey := &et.Bare(1).Key.PublicKey, &must(rsa.GenerateKey(rand.Reader, 2048)).PublicKey
	point, rsaArea := must(ecc.Bytes()), tpm2.RSAEKTemplate
	rsaArea.Unique = tpm2.NewTPMUPublicID(tpm2.TPMAlgRSA, &tpm2.TPM2BPublicKeyRSA{Buffer: rsaKey.N.Bytes()})
	ca := newAuthority("CA", nil, []byte{1})
	for key, area := range map[interface{ Equal(crypto.PublicKey) bool }]tpm2.TPMTPublic{ecc: eccArea(point[1:33], point[33:]), rsaKey: rsaArea} {
		der, certificate := must(x509.MarshalPKIXPublicKey(key)), ca.issue(x509.Certificate{}, key, oddSerials["negative"])
		line := bytes.TrimSpace(ssh.MarshalAuthorizedKey(must(ssh.NewPublicKey(key))))
		forms := map[string][]byte{
			"DER": der, "PEM": asPEM("PUBLIC KEY", der),
			"DER certificate": certificate, "PEM chain": slices.Concat(bytes.TrimSpace(asPEM("CERTIFICATE", certificate)), asPEM("CERTIFICATE", ca.der)),
			"TPMT_PUBLIC": tpm2.Marshal(area), "TPM2B_PUBLIC": tpm2.Marshal(tpm2.New2B(area)),
			"OpenSSH": line, "OpenSSH with comments": slices.Concat([]byte("\ufeff# host\r\n"), line, []byte(" root@host\r\n")),
			"key --json":    must(json.Marshal(map[string]string{"pem": string(asPEM("PUBLIC KEY", der))})),
			"enroll --json": must(json.Marshal(validator.Enrolment{OK: true, PEM: string(asPEM("PUBLIC KEY", der))})),
		}
		if key.Equal(rsaKey) {
			forms["PKCS #1"] = x509.MarshalPKCS1PublicKey(rsaKey)
			forms["PKCS #1 in PEM"] = asPEM("RSA PUBLIC KEY", forms["PKCS #1"])
		}
		for name, file := range forms {
			if got, err := validator.ParseKey(file); err != nil || !key.Equal(got) {
				t.Errorf("%T as %s: got %v, %v", key, name, got, err)
			}
		}
	}
	for name, c := range map[string]struct {
		file  []byte
		cause string
	}{
		"point off its curve": {tpm2.Marshal(eccArea(point[1:33], point[1:33])), "not the PEM public key"},
		"a template":          {tpm2.Marshal(tpm2.RSAEKTemplate), "not the PEM public key"},
		"cut short":           {tpm2.Marshal(tpm2.New2B(rsaArea))[:200], "not the PEM public key"},
		"Ed25519 certificate": {ca.der, "ECDSA or RSA"},
		"Ed25519 for OpenSSH": {ssh.MarshalAuthorizedKey(must(ssh.NewPublicKey(ca.key.Public()))), "ECDSA or RSA"},
		"failed enrolment":    {must(json.Marshal(validator.Enrolment{Check: "key"})), `no "pem"`},
	} {
		if got, err := validator.ParseKey(c.file); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %v, %v; want an error with %q", name, got, err, c.cause)
		}
	}
}
