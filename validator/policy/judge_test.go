package policy

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

func odd(name string) []byte    { return must(os.ReadFile("../../testdata/ima/odd/" + name)) }
func oddKeys(name string) []Key { return must(ParseKeys(odd(name))) }

func oddDER(name string) []byte {
	block, _ := pem.Decode(odd(name))
	return block.Bytes
}

// signedFile returns a record of a real kernel's, from /opt/signed.
func signedFile(name string) (sml.Item, []byte) {
	for _, e := range must(imalog.Parse(odd("binary_runtime_measurements"))) {
		if f, _ := e.Fields(); string(f.Name) == "/opt/signed/"+name && !e.Violation {
			return sml.RecordItem(e.Record), f.Signature
		}
	}
	panic("no record of " + name)
}

func wantSigned(t *testing.T, j *Judge, outcomes map[string]Outcome) {
	t.Helper()
	for name, outcome := range outcomes {
		it, signature := signedFile(name)
		want(t, j, it, signature, nil, outcome)
	}
}

func TestRecordedSignatures(t *testing.T) {
	var none *Policy
	both := none.WithKeys(must(ParseKeys(slices.Concat(odd("rsa.pem"), odd("ec.pem"))))...)
	wantSigned(t, both.NewJudge(), map[string]Outcome{"rsa.sh": Signed, "ec.sh": Signed, "tampered.sh": BadSignature, "garbled.sh": BadSignature})
	wantSigned(t, none.NewJudge(), map[string]Outcome{"rsa.sh": New, "garbled.sh": New})
	wantSigned(t, none.WithKeys(must(ParseKeys(oddDER("ec.pem")))...).NewJudge(), map[string]Outcome{"rsa.sh": UnknownSigner, "ec.sh": Signed})

	tampered, _ := signedFile("tampered.sh")
	listed := parse(t, "%x  %s", tampered.Digest, tampered.Name).WithKeys(both.keys...)
	wantSigned(t, listed.NewJudge(), map[string]Outcome{"tampered.sh": Listed, "rsa.sh": Signed})

	keyring := fmt.Sprintf(`{"pubkeys": [%q, %q], "keyids": [1]}`,
		base64.StdEncoding.EncodeToString(both.keys[0].info), base64.StdEncoding.EncodeToString(both.keys[1].info))
	wantSigned(t, parse(t, `{"digests": {}, "verification-keys": %q}`, keyring).NewJudge(), map[string]Outcome{"rsa.sh": UnknownSigner, "ec.sh": Signed})
}

func TestNoAlteredSignaturePasses(t *testing.T) {
	for _, kind := range []string{"rsa", "ec"} {
		j := (*Policy)(nil).WithKeys(oddKeys(kind + ".pem")...).NewJudge()
		it, signature := signedFile(kind + ".sh")
		for i := range signature {
			altered := bytes.Clone(signature)
			altered[i] ^= 1
			if must(j.Judge(it, altered, nil)).Passes() || must(j.Judge(it, signature[:i], nil)).Passes() {
				t.Errorf("%s passes when changed or cut at byte %d", kind, i)
			}
		}
		for _, it.Algorithm = range []string{"sm3", "verity:sha256"} {
			want(t, j, it, signature, nil, BadSignature)
		}
	}
}

func TestKeyrings(t *testing.T) {
	cert := oddDER("rsa.pem")
	record := item(sml.ClassBuffer, ".ima", string(cert))
	listed := fmt.Sprintf(`"keyrings": {".ima": ["%x"]}`, record.Digest)
	for _, c := range []struct {
		rules     string
		key, file Outcome
	}{
		{listed, Listed, SignedByLearntKey},
		{listed + `, "ima": {"ignored_keyrings": [".ima"]}`, Excluded, New},
		{listed + `, "ima": {"ignored_keyrings": ["*"]}`, Excluded, New},
		{`"keyrings": {".ima": ["` + sum("") + `"]}`, Changed, New},
		{strings.Replace(listed, "keyrings", "ima-buf", 1), New, New},
		{`"excludes": [".ima"]`, Excluded, New},
	} {
		p := parse(t, `{"digests": {}, %s}`, c.rules)
		j := p.NewJudge()
		if err := j.Learn(record, cert); err != nil {
			t.Fatal(err)
		}
		want(t, j, record, nil, cert, c.key)
		wantSigned(t, j, map[string]Outcome{"rsa.sh": c.file})
		wantSigned(t, p.NewJudge(), map[string]Outcome{"rsa.sh": New})
	}

	j := parse(t, `{"digests": {}, %s}`, listed).NewJudge()
	if err := j.Learn(record, oddDER("ec.pem")); err != nil {
		t.Fatal(err)
	}
	wantSigned(t, j, map[string]Outcome{"ec.sh": New}) // That was not the buffer that was measured.

	edwards := must(x509.MarshalPKIXPublicKey(crypto.PublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize))))
	j = parse(t, `{"digests": {}, "ima": {"ignored_keyrings": ["*"]}}`).NewJudge()
	want(t, j, item(sml.ClassBuffer, ".ima", string(edwards)), nil, edwards, Excluded)
}

func TestDeviceMapperFailsClosed(t *testing.T) {
	for rules, outcome := range map[string]Outcome{"null": Listed, "{}": New} {
		p := parse(t, `{"digests": {}, "ima-buf": {"dm_table_load": [%q]}, "ima": {"dm_policy": %s}}`, sum("x"), rules)
		want(t, p.NewJudge(), item(sml.ClassBuffer, "dm_table_load", "x"), nil, []byte("x"), outcome)
		if (len(p.Limits()) == 0) != outcome.Passes() {
			t.Errorf("dm_policy %s has the limits %q", rules, p.Limits())
		}
	}
}

func TestParseKeysRefuses(t *testing.T) {
	private := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY"})
	for _, data := range [][]byte{nil, private, oddDER("ec.pem")[:100], slices.Concat(odd("ec.pem"), odd("rsa.pem")[:200])} {
		if keys, err := ParseKeys(data); err == nil {
			t.Errorf("got %d keys from %.40q", len(keys), data)
		}
	}
}

func TestParseKeysRefusesDamagedKeys(t *testing.T) {
	point := bytes.Clone(oddKeys("ec.pem")[0].info)
	point[len(point)-1] ^= 1
	exponent := bytes.Clone(oddKeys("rsa.pem")[0].info)
	exponent[len(exponent)-3] |= 0x80 // 65537 turns negative.
	for refusal, info := range map[error][]byte{errCurve: point, errRSA: exponent} {
		if keys, err := ParseKeys(info); !errors.Is(err, refusal) {
			t.Errorf("got %d keys and %v, want %v", len(keys), err, refusal)
		}
	}
	j := parse(t, `{"digests": {}, "ima": {"ignored_keyrings": ["*"]}}`).NewJudge()
	want(t, j, item(sml.ClassBuffer, ".ima", string(exponent)), nil, exponent, New)
}
