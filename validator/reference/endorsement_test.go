package reference

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"os"
	"reflect"
	"strings"
	"testing"
	"testing/cryptotest"

	"example.com/dendro/sml"
)

func seededKey(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func armour(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func TestOnlyATrustedSignatureEndorses(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	ec, modulus := must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)), must(rsa.GenerateKey(rand.Reader, 2048))
	want := &Endorsement{Subtrees: []sml.Hash{{1}, {2}}, References: []sml.Hash{{3}}}
	stranger := seededKey(9)
	for name, private := range map[string][]byte{
		"Ed25519": armour("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(seededKey(1)))),
		"ECDSA":   append(armour("EC PARAMETERS", []byte{0}), armour("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(ec)))...),
		"RSA":     armour("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(modulus)),
	} {
		key := must(ParsePrivateKey(private))
		public := must(ParseSigner(armour("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public())))))
		data, trusted := must(want.Sign(key)), []crypto.PublicKey{stranger.Public(), public}
		if got, err := ParseEndorsement(data, trusted); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
		if _, err := ParseEndorsement(data, trusted[:1]); err == nil || !strings.Contains(err.Error(), "not trusted") {
			t.Errorf("%s, not trusted: got %v", name, err)
		}
		for change, alter := range map[string]func(*endorsementFile){
			"subtree":   func(f *endorsementFile) { f.Subtrees[0][5] ^= 1 },
			"reference": func(f *endorsementFile) { f.References[0][5] ^= 1 },
			"moved":     func(f *endorsementFile) { f.Subtrees, f.References = append(f.Subtrees, f.References...), nil },
			"signer":    func(f *endorsementFile) { f.Signer = must(x509.MarshalPKIXPublicKey(stranger.Public())) },
			"unsigned":  func(f *endorsementFile) { f.Signature = nil },
		} {
			var file endorsementFile
			if err := json.Unmarshal(data, &file); err != nil {
				t.Fatal(err)
			}
			alter(&file)
			if _, err := ParseEndorsement(must(json.Marshal(file)), trusted); err == nil || !strings.Contains(err.Error(), "does not match") {
				t.Errorf("%s, %s: got %v", name, change, err)
			}
		}
	}
}

func TestParseSigner(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	for _, name := range []string{"ec.pem", "rsa.pem"} {
		text := must(os.ReadFile("../../testdata/ima/odd/" + name))
		windows := append([]byte("\ufeff"), bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))...)
		if key := must(ParseSigner(windows)); !reflect.DeepEqual(key, must(ParseSigner(must(firstBlock(text)).Bytes))) {
			t.Errorf("%s: PEM and DER differ", name)
		}
	}
	weak := must(rsa.GenerateKey(rand.Reader, 1024))
	for want, data := range map[string][]byte{
		"1024 bits":         must(x509.MarshalPKIXPublicKey(weak.Public())),
		"a private key":     armour("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(weak)),
		"the file is empty": nil,
	} {
		if _, err := ParseSigner(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestGoldenEndorsement(t *testing.T) {
	r, key := must(Build(files(5), []string{"/var/log/", "/etc/machine-id$"})), seededKey(1)
	_, root := r.Top()
	e := Endorsement{Subtrees: []sml.Hash{root}, References: []sml.Hash{r.Fingerprint()}}
	data := golden(t, "endorsement.json", must(e.Sign(key)))
	_, err := ParseEndorsement(bytes.Replace(data, []byte(`"version": 1`), []byte(`"version": 2`), 1), []crypto.PublicKey{key.Public()})
	if err == nil || !strings.Contains(err.Error(), "dendro-endorsement version 2 is newer") {
		t.Errorf("got %v", err)
	}
}
