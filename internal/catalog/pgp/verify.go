package pgp

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/clearsign"
	pgperrors "github.com/ProtonMail/go-crypto/openpgp/errors"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

const (
	// Skew is how far a publisher's clock may be ahead of ours.
	Skew = 10 * time.Minute

	maxSignatures = 32
	minBits       = 2048
)

// Signer says who made a good signature.
type Signer struct {
	// Fingerprint is that of the primary key, in upper-case hex.
	Fingerprint string
	// Identity is the name in the key. It is text from outside.
	Identity string
	// Date is when the signature was made.
	Date time.Time
}

// ErrUnknownKey says that no key of the keyring made any of the signatures.
var ErrUnknownKey = errors.New("signed by no key in the keyring")

// VerifyClear checks a clear-signed message, and returns the text that was signed.
// It refuses a message with anything before or after it.
func (k *Keyring) VerifyClear(message []byte, now time.Time) ([]byte, Signer, error) {
	if !bytes.HasPrefix(message, []byte("-----BEGIN PGP SIGNED MESSAGE-----")) {
		return nil, Signer{}, errors.New("the file does not start as a signed message")
	}
	block, rest := clearsign.Decode(message)
	if block == nil {
		return nil, Signer{}, errors.New("the signed message is malformed or cut short")
	} else if len(bytes.TrimSpace(rest)) > 0 {
		return nil, Signer{}, errors.New("unsigned text follows the signature")
	}
	signatures, err := io.ReadAll(block.ArmoredSignature.Body)
	if err != nil {
		return nil, Signer{}, fmt.Errorf("the signature is malformed: %w", err)
	}
	signer, err := k.verify(block.Bytes, signatures, now)
	if err != nil {
		return nil, Signer{}, err
	}
	return block.Plaintext, signer, nil
}

// VerifyDetached checks the signature of data, which may be armoured.
func (k *Keyring) VerifyDetached(data, signature []byte, now time.Time) (Signer, error) {
	signatures, err := dearmor(signature, openpgp.SignatureType)
	if err != nil {
		return Signer{}, err
	}
	return k.verify(data, signatures, now)
}

// verify wants one good signature. Archives sign with their old and their new
// keys at once, so the others may be unknown, expired or of a kind that is too new.
func (k *Keyring) verify(data, signatures []byte, now time.Time) (Signer, error) {
	var failure, unreadable error
	var strangers []string
	packets := packet.NewOpaqueReader(bytes.NewReader(signatures))
	for range maxSignatures {
		raw, err := packets.Next()
		if err != nil {
			break
		}
		parsed, err := raw.Parse()
		sig, ok := parsed.(*packet.Signature)
		if err != nil || !ok || sig.IssuerKeyId == nil {
			unreadable = err
			continue
		}
		keys := k.keysFor(*sig.IssuerKeyId)
		if len(keys) == 0 {
			strangers = append(strangers, issuer(sig))
		}
		for _, key := range keys {
			if failure = k.check(key, data, raw, sig, now); failure == nil {
				return signerOf(key, sig), nil
			}
			failure = fmt.Errorf("key %X: %w", key.Entity.PrimaryKey.Fingerprint, failure)
		}
	}
	switch {
	case failure != nil:
		return Signer{}, failure
	case len(strangers) > 0:
		return Signer{}, fmt.Errorf("%w, but by %s", ErrUnknownKey, strings.Join(strangers, " and "))
	case unreadable != nil:
		return Signer{}, fmt.Errorf("no usable signature: %w", unreadable)
	}
	return Signer{}, errors.New("no usable signature")
}

func issuer(sig *packet.Signature) string {
	if len(sig.IssuerFingerprint) > 0 {
		return fmt.Sprintf("%X", sig.IssuerFingerprint)
	}
	return fmt.Sprintf("%016X", *sig.IssuerKeyId)
}

func signerOf(key openpgp.Key, sig *packet.Signature) Signer {
	signer := Signer{Fingerprint: fmt.Sprintf("%X", key.Entity.PrimaryKey.Fingerprint), Date: sig.CreationTime.UTC()}
	if identity := key.Entity.PrimaryIdentity(); identity != nil {
		signer.Identity = identity.Name
	}
	return signer
}

func (k *Keyring) keysFor(id uint64) []openpgp.Key {
	return slices.DeleteFunc(k.entities.KeysById(id), func(key openpgp.Key) bool {
		own, primary := fmt.Sprintf("%X", key.PublicKey.Fingerprint), fmt.Sprintf("%X", key.Entity.PrimaryKey.Fingerprint)
		return len(k.Only) > 0 && !slices.ContainsFunc(k.Only, func(want string) bool {
			want = strings.ToUpper(want)
			return want == primary || strings.TrimSuffix(want, "!") == own
		})
	})
}

func (k *Keyring) check(key openpgp.Key, data []byte, raw *packet.OpaquePacket, sig *packet.Signature, now time.Time) error {
	if err := strong(key, sig); err != nil {
		return err
	}
	if k.revoked(key) {
		return errors.New("the key is revoked")
	}
	if sig.CreationTime.After(now) {
		if !k.AllowFuture && sig.CreationTime.After(now.Add(Skew)) {
			return fmt.Errorf("the signature is dated %s, in the future; check this machine's clock", sig.CreationTime.UTC().Format(time.RFC3339))
		}
		now = sig.CreationTime
	}
	var one bytes.Buffer
	if err := raw.Serialize(&one); err != nil {
		return err
	}
	config := &packet.Config{Time: func() time.Time { return now }}
	switch _, _, err := openpgp.VerifyDetachedSignature(oneKey(key), bytes.NewReader(data), &one, config); {
	case errors.Is(err, pgperrors.ErrKeyRevoked):
		return errors.New("the key is revoked")
	case errors.Is(err, pgperrors.ErrKeyExpired):
		return errors.New("the key has expired, or is not valid yet")
	case errors.Is(err, pgperrors.ErrSignatureExpired):
		return errors.New("the signature has expired, or its key is not valid yet")
	case err != nil:
		return fmt.Errorf("the signature does not match the file: %w", err)
	}
	return nil
}

// strong refuses what the library would accept, though it can be forged.
func strong(key openpgp.Key, sig *packet.Signature) error {
	if !slices.Contains([]crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA512, crypto.SHA3_256, crypto.SHA3_512}, sig.Hash) {
		return fmt.Errorf("the signature uses %v, which is too weak", sig.Hash)
	}
	for _, public := range []*packet.PublicKey{key.PublicKey, key.Entity.PrimaryKey} {
		switch public.PubKeyAlgo {
		case packet.PubKeyAlgoRSA, packet.PubKeyAlgoRSASignOnly, packet.PubKeyAlgoDSA:
			if bits, _ := public.BitLength(); bits < minBits {
				return fmt.Errorf("a key of %d bits is too weak", bits)
			}
		}
	}
	// An old primary key has no flags, and may do anything.
	self, primary := key.SelfSignature, key.PublicKey == key.Entity.PrimaryKey
	if self == nil || !self.FlagSign && (self.FlagsValid || !primary) {
		return errors.New("the key is not for signing")
	}
	return nil
}

// revoked looks at every copy of the key, since an old keyring may stand beside a new one.
func (k *Keyring) revoked(key openpgp.Key) bool {
	return slices.ContainsFunc(k.entities.KeysById(key.Entity.PrimaryKey.KeyId), func(other openpgp.Key) bool {
		return len(other.Entity.Revocations) > 0
	}) || slices.ContainsFunc(k.entities.KeysById(key.PublicKey.KeyId), func(other openpgp.Key) bool {
		return len(other.Revocations) > 0
	})
}

// oneKey is a keyring of a key that has been chosen already.
type oneKey openpgp.Key

func (k oneKey) KeysById(uint64) []openpgp.Key            { return []openpgp.Key{openpgp.Key(k)} } //nolint:revive // The library's name.
func (k oneKey) KeysByIdUsage(uint64, byte) []openpgp.Key { return k.KeysById(0) }                 //nolint:revive // The library's name.
func (k oneKey) DecryptionKeys() []openpgp.Key            { return nil }
