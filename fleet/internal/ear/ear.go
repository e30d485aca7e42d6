// Package ear signs a host's result as a JSON Web Token with the claims of
// draft-ietf-rats-ear-04, "EAT Attestation Results".
package ear

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/go-jose/go-jose/v4"

	"example.com/dendro/fleet/internal/store"
)

// ErrNonce says that a nonce cannot go into a token.
var ErrNonce = errors.New("a nonce must be 8 to 88 characters of base64, base64url or hex")

// The lengths are those of RFC 9711 for a nonce in JSON.
var nonceForm = regexp.MustCompile(`^[A-Za-z0-9+/=_-]{8,88}$`)

// Signer makes tokens. All servers of a database have the same key.
type Signer struct {
	signer jose.Signer
	keys   []byte
	fresh  time.Duration
	now    func() time.Time
	skew   func() time.Duration
}

// New returns a Signer for which a verdict is fresh for the given time after it was reached.
func New(ctx context.Context, s *store.Store, fresh time.Duration) (*Signer, error) {
	seed, err := s.Secret(ctx, "ear")
	if err != nil {
		return nil, fmt.Errorf("cannot get the key that signs results: %w", err)
	}
	return newSigner(seed, fresh, s.Skew)
}

func newSigner(seed []byte, fresh time.Duration, skew func() time.Duration) (*Signer, error) {
	key := deriveKey(seed)
	public := jose.JSONWebKey{Key: key.Public(), Algorithm: string(jose.ES256), Use: "sig"}
	thumbprint, err := public.Thumbprint(crypto.SHA256)
	if err != nil {
		return nil, err
	}
	public.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
	keys, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{public}})
	if err != nil {
		return nil, err
	}
	signer, err := jose.NewSigner(
		jose.SigningKey{Algorithm: jose.ES256, Key: jose.JSONWebKey{Key: key, KeyID: public.KeyID}},
		new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return nil, err
	}
	return &Signer{signer: signer, keys: keys, fresh: fresh, now: time.Now, skew: skew}, nil
}

// deriveKey must never change, since relying parties keep the public key.
func deriveKey(seed []byte) *ecdsa.PrivateKey {
	// One hash in 2^32 is too large for the curve.
	for scalar := sha256.Sum256(seed); ; scalar = sha256.Sum256(scalar[:]) {
		if key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), scalar[:]); err == nil {
			return key
		}
	}
}

// JWKS returns the public keys as a JSON Web Key Set.
func (s *Signer) JWKS() []byte { return s.keys }

// Token signs what is known of a host. The nonce may be empty.
func (s *Signer) Token(h store.Host, nonce string) (token string, expires time.Time, err error) {
	if nonce != "" && !nonceForm.MatchString(nonce) {
		return "", time.Time{}, ErrNonce
	}
	if !h.Checked.IsZero() {
		h.Checked = h.Checked.Add(-s.skew()) // All times of a token are by one clock.
	}
	c := claimsOf(h, s.now(), s.fresh)
	c.Nonce = nonce
	payload, err := json.Marshal(c)
	if err != nil {
		return "", time.Time{}, err
	}
	signed, err := s.signer.Sign(payload)
	if err != nil {
		return "", time.Time{}, err
	}
	token, err = signed.CompactSerialize()
	return token, time.Unix(c.Expires, 0).UTC(), err
}
