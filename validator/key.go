package validator

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"
	"golang.org/x/crypto/ssh"

	"example.com/dendro/internal/format/input"
)

// ParseKey reads an ECDSA or RSA public key. It may be PEM or DER, bare or in a
// certificate; a TPM2B_PUBLIC or TPMT_PUBLIC; a line in OpenSSH's format; or the
// JSON of `dendro key` or `dendro enroll`. Of several keys it takes the first.
// A certificate only carries the key: nothing else in it is checked.
func ParseKey(data []byte) (crypto.PublicKey, error) {
	// A TPM's structures have so many zeros that they would be taken for UTF-16.
	if key := tpmKey(data); key != nil {
		return key, nil
	}
	return input.Parse(data, input.PublicKey|input.Certificate, parseKey)
}

func parseKey(data []byte) (crypto.PublicKey, error) {
	if object, ok := input.JSON(data); ok {
		var printed struct {
			PEM string `json:"pem"`
		}
		if err := json.Unmarshal(object, &printed); err != nil {
			return nil, input.Unreadable(object, "the JSON that `dendro key --json` prints")
		} else if printed.PEM == "" {
			return nil, errors.New("the JSON has no \"pem\"; want what `dendro key --json` prints")
		}
		data = []byte(printed.PEM)
	}
	blocks, err := input.PEM(data)
	if err != nil {
		return nil, err
	} else if len(blocks) > 0 {
		block := blocks[0]
		if block.Type != "PUBLIC KEY" && block.Type != "RSA PUBLIC KEY" && block.Type != "CERTIFICATE" {
			return nil, fmt.Errorf("the PEM block is a %.40q; want the PUBLIC KEY that `dendro key` prints", block.Type)
		}
		data = block.Bytes
	}
	key := decodeKey(data)
	switch key.(type) {
	case nil:
		return nil, input.Unreadable(data, "the PEM public key that `dendro key` prints")
	case *ecdsa.PublicKey, *rsa.PublicKey:
		return key, nil
	}
	return nil, fmt.Errorf("a TPM quotes with an ECDSA or RSA key, and this is %T", key)
}

// decodeKey returns the key in DER or in OpenSSH's format, or nil.
func decodeKey(data []byte) crypto.PublicKey {
	if key, err := x509.ParsePKIXPublicKey(data); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PublicKey(data); err == nil {
		return key
	}
	if certificate, _, err := nextCertificate(data); err == nil {
		return certificate.PublicKey
	}
	if parsed, _, _, _, err := ssh.ParseAuthorizedKey(input.Lines(data)); err == nil {
		if key, ok := parsed.(ssh.CryptoPublicKey); ok {
			return wellFormed(key.CryptoPublicKey())
		}
	}
	return nil
}

// tpmKey returns the key in a TPM2B_PUBLIC or a TPMT_PUBLIC, or nil.
func tpmKey(data []byte) crypto.PublicKey {
	if len(data) > 2 && int(data[0])<<8|int(data[1]) == len(data)-2 {
		data = data[2:]
	}
	// No key's type is "--", but the parser would first make room for sizes that it read from the text.
	if bytes.HasPrefix(data, []byte("--")) {
		return nil
	}
	public, err := tpm2.Unmarshal[tpm2.TPMTPublic](data)
	if err != nil {
		return nil
	}
	key, err := tpm2.Pub(*public)
	if err != nil {
		return nil
	}
	return wellFormed(key)
}

// wellFormed returns key if it would be read from DER, and otherwise nil. That
// refuses a point off its curve, and a modulus of zero.
func wellFormed(key crypto.PublicKey) crypto.PublicKey {
	der, err := x509.MarshalPKIXPublicKey(key)
	if err == nil {
		_, err = x509.ParsePKIXPublicKey(der)
	}
	if err != nil {
		return nil
	}
	return key
}
