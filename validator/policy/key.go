package policy

import (
	"bytes"
	"crypto"
	"crypto/sha1"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"

	"example.com/dendro/internal/format/input"
)

// Key is a public key that signs files for IMA.
type Key struct {
	// id is what a signature names its key by.
	id uint32
	// info is the DER SubjectPublicKeyInfo.
	info []byte
	// public is nil if the key is left out, and leftOut then says what it is.
	public  crypto.PublicKey
	leftOut string
}

var (
	errNoKey = errors.New("not a certificate or public key, in PEM or DER")
	errRSA   = errors.New("the RSA key is damaged")
	errCurve = errors.New("the ECDSA key is damaged: its point is not on its curve")
)

// ParseKeys reads certificates or public keys: any number in PEM, or one in DER.
// A certificate only carries its key. Its dates and issuer are not checked.
//
// A key that is neither RSA nor ECDSA on P-224, P-256, P-384 or P-521 passes no
// file, and [Policy.Limits] names it.
func ParseKeys(data []byte) ([]Key, error) {
	return input.Parse(data, input.PublicKey|input.Certificate, parseKeys)
}

func parseKeys(data []byte) ([]Key, error) {
	if key, err := parseDER(data); err == nil {
		return []Key{key}, nil
	} else if !errors.Is(err, errNoKey) {
		return nil, err
	}
	blocks, err := input.PEM(data)
	if err != nil {
		return nil, err
	}
	var keys []Key
	failure := input.Unreadable(data, "a certificate or public key, in PEM or DER")
	for i, block := range blocks {
		if block.Type != "CERTIFICATE" && block.Type != "PUBLIC KEY" && block.Type != "RSA PUBLIC KEY" {
			failure = fmt.Errorf("the PEM block is a %.40q; want a CERTIFICATE or PUBLIC KEY", block.Type)
			continue
		}
		key, err := parseDER(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("PEM block %d: %w", i+1, err)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, failure
	}
	return keys, nil
}

// certificate is as much of X.509 as holds the key and its identifier.
// crypto/x509 refuses some that the kernel loads, as with a negative serial number.
type certificate struct {
	Body struct {
		Version                                      int `asn1:"optional,explicit,default:0,tag:0"`
		Serial, Algorithm, Issuer, Validity, Subject asn1.RawValue
		KeyInfo                                      asn1.RawValue
		IssuerID                                     asn1.BitString   `asn1:"optional,tag:1"`
		SubjectID                                    asn1.BitString   `asn1:"optional,tag:2"`
		Extensions                                   []pkix.Extension `asn1:"optional,explicit,tag:3"`
	}
	Algorithm pkix.AlgorithmIdentifier
	Signature asn1.BitString
}

func parseDER(der []byte) (Key, error) {
	var cert certificate
	if rest, err := asn1.Unmarshal(der, &cert); err != nil || len(rest) > 0 {
		if public, err := x509.ParsePKCS1PublicKey(der); err == nil {
			der, _ = x509.MarshalPKIXPublicKey(public) // An RSA key always encodes.
		}
		return parseKeyInfo(der)
	}
	key, err := parseKeyInfo(cert.Body.KeyInfo.FullBytes)
	for _, extension := range cert.Body.Extensions {
		var id []byte
		if extension.Id.String() == "2.5.29.14" { // subjectKeyIdentifier
			if _, err := asn1.Unmarshal(extension.Value, &id); err == nil && len(id) >= 4 {
				key.id = binary.BigEndian.Uint32(id[len(id)-4:])
			}
		}
	}
	return key, err
}

func parseKeyInfo(der []byte) (Key, error) {
	var info struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}
	if rest, err := asn1.Unmarshal(der, &info); err != nil || len(rest) > 0 {
		return Key{}, errNoKey
	}
	sum := sha1.Sum(info.Key.Bytes)
	key := Key{id: binary.BigEndian.Uint32(sum[16:]), info: bytes.Clone(der)}
	if key.leftOut = unsupported(info.Algorithm, info.Key.Bytes); key.leftOut != "" {
		return key, nil
	}
	var err error
	if key.public, err = x509.ParsePKIXPublicKey(der); err == nil {
		return key, nil
	} else if info.Algorithm.Algorithm.String() == oidRSA {
		return Key{}, errRSA
	}
	return Key{}, errCurve
}

// parseKeyring reads the value of "verification-keys", which is JSON again.
func parseKeyring(text []byte) ([]Key, error) {
	if len(text) > maxTexts {
		return nil, fmt.Errorf("verification-keys is over the limit of %d MiB", maxTexts>>20)
	}
	var quoted string
	if json.Unmarshal(text, &quoted) == nil {
		text = []byte(quoted)
	}
	if len(text) == 0 || string(text) == "[]" {
		return nil, nil
	}
	var keyring struct {
		Keys [][]byte `json:"pubkeys"`
		IDs  []uint32 `json:"keyids"`
	}
	if err := json.Unmarshal(text, &keyring); err != nil {
		return nil, fmt.Errorf("verification-keys: %w", err)
	}
	var keys []Key
	for i, der := range keyring.Keys {
		key, err := parseKeyInfo(der)
		if err != nil {
			return nil, fmt.Errorf("verification-keys: key %d: %w", i+1, err)
		}
		if i < len(keyring.IDs) && keyring.IDs[i] != 0 {
			key.id = keyring.IDs[i]
		}
		keys = append(keys, key)
	}
	return keys, nil
}
