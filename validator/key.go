package validator

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"fmt"

	"example.com/dendro/internal/input"
)

// ParseKey reads an ECDSA or RSA public key, as PEM or DER.
func ParseKey(data []byte) (crypto.PublicKey, error) {
	return input.Parse(data, input.PublicKey, parseKey)
}

func parseKey(data []byte) (crypto.PublicKey, error) {
	blocks, err := input.PEM(data)
	if err != nil {
		return nil, err
	} else if len(blocks) > 0 {
		block := blocks[0]
		if block.Type != "PUBLIC KEY" {
			return nil, fmt.Errorf("the PEM block is a %.40q; want the PUBLIC KEY that `dendro key` prints", block.Type)
		}
		data = block.Bytes
	}
	key, err := x509.ParsePKIXPublicKey(data)
	if err != nil {
		return nil, input.Unreadable(data, "the PEM public key that `dendro key` prints")
	}
	switch key.(type) {
	case *ecdsa.PublicKey, *rsa.PublicKey:
		return key, nil
	}
	return nil, fmt.Errorf("a TPM quotes with an ECDSA or RSA key, and this is %T", key)
}
