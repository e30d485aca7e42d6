package policy

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
)

// maxSignatures bounds the work that an envelope can ask for.
const maxSignatures = 64

// envelope is a DSSE envelope. The payload and signatures are still encoded.
type envelope struct {
	payload, payloadType []byte
	signatures           [][]byte
}

// open returns the policy inside. It checks the signature if signer is not nil.
func (e *envelope) open(signer crypto.PublicKey) (*Policy, error) {
	payload, err := decodeField(e.payload)
	if err != nil {
		return nil, fmt.Errorf("the DSSE payload is not base64: %w", err)
	}
	if signer != nil {
		if err := e.verify(payload, signer); err != nil {
			return nil, err
		}
	}
	p, inner, err := parseRuntime(bytes.TrimPrefix(payload, []byte("\ufeff")))
	if err != nil {
		return nil, fmt.Errorf("in the DSSE payload: %w", err)
	} else if inner != nil {
		return nil, errors.New("the DSSE payload is another envelope; want a runtime policy")
	}
	p.source, p.unchecked = sha256.Sum256(payload), signer == nil
	return p, nil
}

func (e *envelope) verify(payload []byte, signer crypto.PublicKey) error {
	header := fmt.Appendf(nil, "DSSEv1 %d %s %d ", len(e.payloadType), e.payloadType, len(payload))
	h := sha256.New()
	h.Write(header)
	h.Write(payload)
	digest := h.Sum(nil)
	for _, text := range e.signatures {
		signature, err := decodeField(text)
		if err != nil {
			continue
		}
		var valid bool
		switch key := signer.(type) {
		case *ecdsa.PublicKey, *rsa.PublicKey:
			valid = verifies(key, crypto.SHA256, digest, signature)
		case ed25519.PublicKey:
			valid = len(key) == ed25519.PublicKeySize && ed25519.Verify(key, append(header, payload...), signature)
		default:
			return fmt.Errorf("the policy's key is a %T; want ECDSA, RSA or Ed25519", signer)
		}
		if valid {
			return nil
		}
	}
	return errors.New("the policy has no valid DSSE signature by the key that was given")
}

// decodeField reads either alphabet of base64, and the hex that Keylime also takes.
func decodeField(text []byte) ([]byte, error) {
	if decoded, err := hex.AppendDecode(nil, text[:min(len(text), 64)]); err == nil && len(decoded) > 0 {
		if decoded, err = hex.AppendDecode(nil, text); err == nil {
			return decoded, nil
		}
	}
	encoding := base64.RawStdEncoding
	if bytes.ContainsAny(text, "-_") {
		encoding = base64.RawURLEncoding
	}
	return encoding.AppendDecode(nil, bytes.TrimRight(text, "=\r\n"))
}
