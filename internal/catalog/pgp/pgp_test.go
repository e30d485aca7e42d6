package pgp

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"example.com/dendro/internal/testkit/apttest"
)

var (
	now  = apttest.Date
	text = []byte("Suite: stable\n- a line with a dash")
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func at(date time.Time) *packet.Config {
	return &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA, Time: func() time.Time { return date }, NonDeterministicSignaturesViaNotation: new(false)}
}

// sign makes any signature, even one that the library's own functions would not.
func sign(key *packet.PrivateKey, edit ...func(*packet.Signature)) []byte {
	sig := &packet.Signature{Version: 4, PubKeyAlgo: key.PubKeyAlgo, Hash: crypto.SHA256, CreationTime: now, IssuerKeyId: &key.KeyId}
	for _, edit := range edit {
		edit(sig)
	}
	h := sig.Hash.New()
	h.Write(text)
	check(sig.Sign(h, key, at(now)))
	var b bytes.Buffer
	check(sig.Serialize(&b))
	return b.Bytes()
}

func expect(t *testing.T, name string, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", name, err, want)
	}
}

func TestVerifyDetached(t *testing.T) {
	good, other, revoked := apttest.NewKey("Good"), apttest.NewKey("Other"), apttest.NewKey("Revoked")
	before := revoked.Public()
	check(revoked.RevokeKey(packet.KeyRetired, "", at(now)))
	short := at(now.Add(-time.Hour))
	short.KeyLifetimeSecs = 60
	expired := apttest.Key{Entity: must(openpgp.NewEntity("Expired", "", "", short))}
	weak := apttest.NewKey("Weak")
	small := packet.NewRSAPrivateKey(now, must(rsa.GenerateKey(rand.Reader, 1024)))
	weak.PrimaryKey, weak.PrivateKey, weak.Subkeys, weak.Identities = &small.PublicKey, small, nil, map[string]*openpgp.Identity{}
	check(weak.AddUserId("Weak", "", "", at(now)))
	certifier := apttest.NewKey("Certifier")
	identity := certifier.PrimaryIdentity()
	identity.SelfSignature.FlagSign = false
	check(identity.SelfSignature.SignUserId(identity.Name, certifier.PrimaryKey, certifier.PrivateKey, at(now)))
	dated := func(d time.Duration) []byte {
		return sign(good.PrivateKey, func(s *packet.Signature) { s.CreationTime, s.SigLifetimeSecs = now.Add(d), new(uint32(60)) })
	}
	for name, c := range map[string]struct {
		keyring, signature []byte
		want               string
	}{
		"binary":            {good.Public(), sign(good.PrivateKey), ""},
		"armoured":          {slices.Concat(other.Armoured(), good.Armoured()), good.Sign(text, now), ""},
		"one good of three": {slices.Concat(expired.Public(), good.Public()), slices.Concat(sign(other.PrivateKey), sign(expired.PrivateKey), sign(good.PrivateKey)), ""},
		"a little ahead":    {good.Public(), dated(Skew), ""},
		"far ahead":         {good.Public(), dated(Skew + time.Second), "in the future"},
		"expired signature": {good.Public(), dated(-time.Hour), "signature has expired"},
		"other text":        {good.Public(), good.Sign([]byte("other"), now), "does not match"},
		"other key":         {good.Public(), sign(other.PrivateKey), "but by " + other.Fingerprint()},
		"SHA-1":             {good.Public(), sign(good.PrivateKey, func(s *packet.Signature) { s.Hash = crypto.SHA1 }), "SHA-1, which is too weak"},
		"RSA-1024":          {weak.Public(), sign(small), "1024 bits"},
		"expired key":       {expired.Public(), sign(expired.PrivateKey), "key has expired"},
		"revoked key":       {revoked.Public(), sign(revoked.PrivateKey), "revoked"},
		"revoked in a copy": {slices.Concat(before, revoked.Public()), sign(revoked.PrivateKey), "revoked"},
		"not for signing":   {certifier.Public(), sign(certifier.PrivateKey), "not for signing"},
		"not of a file":     {good.Public(), sign(good.PrivateKey, func(s *packet.Signature) { s.SigType = packet.SigTypeGenericCert }), "does not match"},
		"a key":             {good.Public(), good.Public()[:53], "no usable signature"},
		"empty":             {good.Public(), nil, "not OpenPGP"},
	} {
		signer, err := must(ParseKeyring(c.keyring)).VerifyDetached(text, c.signature, now)
		if expect(t, name, err, c.want); err == nil && (signer.Fingerprint != good.Fingerprint() || signer.Identity != "Good <archive@example.com>") {
			t.Errorf("%s: signed by %v", name, signer)
		}
	}
}

func TestSubkeys(t *testing.T) {
	key := apttest.NewKey("Good")
	check(key.AddSigningSubkey(at(now)))
	sub := &key.Subkeys[1]
	own, before := fmt.Sprintf("%x", sub.PublicKey.Fingerprint), key.Public()
	for only, want := range map[string]string{key.Fingerprint(): "", own: "", own + "!": "", key.Fingerprint() + "!": "no key", strings.Repeat("0", 40): "no key"} {
		keyring := must(ParseKeyring(before))
		keyring.Only = []string{only}
		_, err := keyring.VerifyDetached(text, sign(sub.PrivateKey), now)
		expect(t, only, err, want)
	}
	check(key.RevokeSubkey(sub, packet.KeyRetired, "", at(now)))
	_, err := must(ParseKeyring(slices.Concat(before, key.Public()))).VerifyDetached(text, sign(sub.PrivateKey), now)
	expect(t, "revoked", err, "revoked")
}

func TestVerifyClear(t *testing.T) {
	key := apttest.NewKey("Good")
	signed := string(key.ClearSign(text, now))
	for name, c := range map[string][2]string{
		"as signed":   {signed, ""},
		"CRLF":        {strings.ReplaceAll(signed, "\n", "\r\n"), ""},
		"changed":     {strings.Replace(signed, "stable", "stabel", 1), "does not match"},
		"text before": {"Suite: other\n" + signed, "does not start"},
		"text after":  {signed + "Suite: other\n", "unsigned text"},
		"a header":    {strings.Replace(signed, "Hash:", "Suite: other\nHash:", 1), "malformed"},
		"cut short":   {signed[:len(signed)-60], "cut short"},
	} {
		got, _, err := must(ParseKeyring(key.Public())).VerifyClear([]byte(c[0]), now)
		if expect(t, name, err, c[1]); bytes.Equal(got, text) != (err == nil) {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestKeyrings(t *testing.T) {
	key := apttest.NewKey("Good")
	var private, armoured bytes.Buffer
	check(key.SerializePrivateWithoutSigning(&private, nil))
	w := must(armor.Encode(&armoured, openpgp.PrivateKeyType, nil))
	must(w.Write(private.Bytes()))
	wide := []byte{0xff, 0xfe}
	for _, c := range bytes.ReplaceAll(key.Armoured(), []byte("\n"), []byte("\r\n")) {
		wide = append(wide, c, 0)
	}
	for name, c := range map[string][2]string{
		"UTF-16":           {string(wide), ""},
		"BOM":              {"\ufeff" + string(key.Armoured()), ""},
		"private":          {private.String(), "private key"},
		"private armoured": {armoured.String(), "private key"},
		"keybox":           {"\x00\x00\x00\x20\x01\x01\x00\x02KBXf", "keybox"},
		"a page":           {"<html>404</html>", "not OpenPGP"},
		"cut short":        {string(key.Public()[:20]), "no usable"},
		"too large":        {string(make([]byte, MaxKeyring+1)), "over the limit"},
	} {
		got, err := Binary([]byte(c[0]))
		if expect(t, name, err, c[1]); err == nil && !bytes.Equal(got, key.Public()) {
			t.Errorf("%s: got other keys", name)
		}
	}
}

func FuzzVerify(f *testing.F) {
	key := apttest.NewKey("Good")
	keyring := must(ParseKeyring(key.Public()))
	f.Add(key.ClearSign(text, now))
	f.Add(key.Armoured())
	f.Add(sign(key.PrivateKey))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseKeyring(data)
		if got, _, err := keyring.VerifyClear(data, now); err == nil && !bytes.Equal(got, text) {
			t.Errorf("accepted %q", got)
		}
		if _, err := keyring.VerifyDetached([]byte("never signed"), data, now); err == nil {
			t.Error("accepted a text that was never signed")
		}
	})
}
