package pgp

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// Where the fields of a signature of version 3 start (RFC 4880, 5.2.2).
const (
	v3Type, v3Date, v3Issuer, v3KeyAlgorithm, v3Hash, v3Value = 2, 3, 7, 15, 16, 21

	signatureTag = 2
)

// VerifyPacket checks one binary signature of binary data, as an RPM package has it.
// It also takes RSA signatures of version 3, which Red Hat makes and the library lacks.
func (k *Keyring) VerifyPacket(data, signature []byte, now time.Time) (Signer, error) {
	raw, err := packet.NewOpaqueReader(bytes.NewReader(signature)).Next()
	if err != nil || raw.Tag != signatureTag || len(raw.Contents) <= v3Value {
		return Signer{}, errors.New("the signature is malformed")
	}
	body, typeAt := raw.Contents, 1
	if body[0] == 3 {
		typeAt = v3Type
	}
	// A signature of text holds for other bytes too, since it ignores the ends of lines.
	if packet.SignatureType(body[typeAt]) != packet.SigTypeBinary {
		return Signer{}, errors.New("the signature is not one of binary data")
	}
	if body[0] != 3 {
		var one bytes.Buffer
		if err := raw.Serialize(&one); err != nil {
			return Signer{}, err
		}
		return k.verify(data, one.Bytes(), now)
	}
	id := binary.BigEndian.Uint64(body[v3Issuer:])
	sig := &packet.Signature{CreationTime: time.Unix(int64(binary.BigEndian.Uint32(body[v3Date:])), 0)}
	sig.Hash = map[byte]crypto.Hash{1: crypto.MD5, 2: crypto.SHA1, 8: crypto.SHA256, 9: crypto.SHA384, 10: crypto.SHA512}[body[v3Hash]]
	failure := fmt.Errorf("%w, but by %016X", ErrUnknownKey, id)
	for _, key := range k.keysFor(id) {
		if failure = k.checkV3(key, data, body, sig, now); failure == nil {
			return signerOf(key, sig), nil
		}
		failure = fmt.Errorf("key %X: %w", key.Entity.PrimaryKey.Fingerprint, failure)
	}
	return Signer{}, failure
}

func (k *Keyring) checkV3(key openpgp.Key, data, body []byte, sig *packet.Signature, now time.Time) error {
	if err := strong(key, sig); err != nil {
		return err
	}
	self, identity := key.Entity.PrimarySelfSignature()
	public, isRSA := key.PublicKey.PublicKey.(*rsa.PublicKey)
	value := body[v3Value:]
	switch {
	case k.revoked(key) || identity != nil && identity.Revoked(now):
		return errors.New("the key is revoked")
	case self == nil || self.SigExpired(now) || key.Entity.PrimaryKey.KeyExpired(self, now) ||
		key.SelfSignature.SigExpired(now) || key.PublicKey.KeyExpired(key.SelfSignature, now):
		return errors.New("the key has expired, or is not valid yet")
	case !isRSA || packet.PublicKeyAlgorithm(body[v3KeyAlgorithm]) != packet.PubKeyAlgoRSA || len(value) > public.Size():
		return errors.New("a signature of version 3 must be made with RSA")
	}
	sum := sig.Hash.New()
	sum.Write(data)
	sum.Write(body[v3Type:v3Issuer])
	padded := append(make([]byte, public.Size()-len(value)), value...)
	if err := rsa.VerifyPKCS1v15(public, sig.Hash, sum.Sum(nil), padded); err != nil {
		return fmt.Errorf("the signature does not match the file: %w", err)
	}
	return nil
}
