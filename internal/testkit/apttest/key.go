package apttest

import (
	"bytes"
	"crypto"
	"fmt"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/clearsign"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// Date is the default date of a suite. It is in the past, and so is a key's.
var Date = time.Date(2024, 6, 1, 12, 0, 0, 0, time.UTC)

// Key is a publisher's OpenPGP key.
type Key struct{ *openpgp.Entity }

// NewKey makes an Ed25519 key that does not expire.
func NewKey(name string) Key {
	config := at(Date.AddDate(-4, 0, 0))
	config.Algorithm = packet.PubKeyAlgoEdDSA
	return Key{must(openpgp.NewEntity(name, "", "archive@example.com", config))}
}

func at(date time.Time) *packet.Config {
	return &packet.Config{DefaultHash: crypto.SHA256, Time: func() time.Time { return date }}
}

// Fingerprint is in upper-case hex.
func (k Key) Fingerprint() string { return fmt.Sprintf("%X", k.PrimaryKey.Fingerprint) }

// Public returns a binary keyring.
func (k Key) Public() []byte {
	var b bytes.Buffer
	check(k.Serialize(&b))
	return b.Bytes()
}

// Armoured returns a keyring as text.
func (k Key) Armoured() []byte {
	var b bytes.Buffer
	w := must(armor.Encode(&b, openpgp.PublicKeyType, nil))
	check(k.Serialize(w))
	check(w.Close())
	return append(b.Bytes(), '\n')
}

// ClearSign returns text with its signature, as in InRelease.
func (k Key) ClearSign(text []byte, date time.Time) []byte {
	var b bytes.Buffer
	w := must(clearsign.Encode(&b, k.PrivateKey, at(date)))
	must(w.Write(text))
	check(w.Close())
	return append(b.Bytes(), '\n')
}

// Sign returns an armoured, detached signature.
func (k Key) Sign(data []byte, date time.Time) []byte {
	var b bytes.Buffer
	check(openpgp.ArmoredDetachSign(&b, k.Entity, bytes.NewReader(data), at(date)))
	return append(b.Bytes(), '\n')
}
