package reference

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"example.com/dendro/internal/format/input"
)

const minRSABits = 2048

// ParseSigner reads an Ed25519, ECDSA or RSA public key, or a certificate of
// one, as PEM or DER. A certificate only carries the key: its dates and its
// issuer are not checked.
func ParseSigner(data []byte) (crypto.PublicKey, error) {
	return input.Parse(data, input.PublicKey|input.Certificate, parseSigner)
}

func parseSigner(data []byte) (crypto.PublicKey, error) {
	block, err := firstBlock(data)
	if err != nil {
		return nil, err
	} else if block != nil {
		if strings.Contains(block.Type, "PRIVATE") {
			return nil, errors.New("this is a private key; get its public key with `openssl pkey -pubout`")
		}
		data = block.Bytes
	}
	if key, err := x509.ParsePKIXPublicKey(data); err == nil {
		return key, checkSigner(key)
	}
	if certificate, err := x509.ParseCertificate(data); err == nil {
		return certificate.PublicKey, checkSigner(certificate.PublicKey)
	}
	if key, err := x509.ParsePKCS1PublicKey(data); err == nil {
		return key, checkSigner(key)
	}
	return nil, input.Unreadable(data, "a public key or a certificate, in PEM or DER")
}

// ParsePrivateKey reads an unencrypted Ed25519, ECDSA or RSA private key in PEM.
func ParsePrivateKey(data []byte) (crypto.Signer, error) {
	return input.Parse(data, input.PrivateKey, parsePrivateKey)
}

func parsePrivateKey(data []byte) (crypto.Signer, error) {
	block, err := firstBlock(data)
	switch {
	case err != nil:
		return nil, err
	case block == nil:
		return nil, input.Unreadable(data, "a private key in PEM, as from `openssl genpkey -algorithm ed25519`")
	case block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "":
		return nil, errors.New("the key is encrypted; pipe it through `openssl pkey`")
	}
	var key crypto.PrivateKey
	switch block.Type {
	case "PRIVATE KEY":
		key, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	case "EC PRIVATE KEY":
		key, err = x509.ParseECPrivateKey(block.Bytes)
	case "RSA PRIVATE KEY":
		key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	default:
		return nil, fmt.Errorf("the PEM block is a %.40q; want a PRIVATE KEY", block.Type)
	}
	if err != nil {
		return nil, fmt.Errorf("not a private key: %w", err)
	}
	signer, ok := key.(crypto.Signer)
	if !ok {
		return nil, checkSigner(key)
	}
	return signer, checkSigner(signer.Public())
}

// firstBlock skips the parameters that openssl puts before an elliptic-curve
// key. It returns nil if there is no block.
func firstBlock(data []byte) (*pem.Block, error) {
	blocks, err := input.PEM(data)
	for _, block := range blocks {
		if block.Type != "EC PARAMETERS" {
			return block, nil
		}
	}
	return nil, err
}

func checkSigner(key crypto.PublicKey) error {
	switch key := key.(type) {
	case ed25519.PublicKey, *ecdsa.PublicKey:
		return nil
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits {
			return fmt.Errorf("the RSA key has %d bits, want at least %d", bits, minRSABits)
		}
		return nil
	}
	return fmt.Errorf("want an Ed25519, ECDSA or RSA key, and this is %T", key)
}

func sign(key crypto.Signer, message []byte) ([]byte, error) {
	if _, pure := key.Public().(ed25519.PublicKey); pure {
		return key.Sign(rand.Reader, message, crypto.Hash(0))
	}
	sum := sha256.Sum256(message)
	return key.Sign(rand.Reader, sum[:], crypto.SHA256)
}

func verify(key crypto.PublicKey, message, signature []byte) bool {
	sum := sha256.Sum256(message)
	switch key := key.(type) {
	case ed25519.PublicKey:
		return ed25519.Verify(key, message, signature)
	case *ecdsa.PublicKey:
		return ecdsa.VerifyASN1(key, sum[:], signature)
	case *rsa.PublicKey:
		return rsa.VerifyPKCS1v15(key, crypto.SHA256, sum[:], signature) == nil
	}
	return false
}
