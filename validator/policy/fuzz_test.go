package policy

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

// A runtime policy lists what encoding/json reads in it, and no policy lists a file that holds it.
func FuzzParse(f *testing.F) {
	for text := range refusals {
		f.Add([]byte(text))
	}
	f.Add([]byte(`{"digests": {"\ud83d\udcff": ["` + sum("") + `"]}, "excludes": ["(?i)a\\b"]}`))
	f.Add([]byte(`{"digests": {"/\u00e9\n": ["` + sum("1") + `"], "/a": null, "/a": ["sha256:` + sum("2") + `"]}, "ima": {"dm_policy": {}}, "keyrings": {".ima": []}}`))
	f.Add([]byte(`{"digests": {}, "verification-keys": "{\"pubkeys\": [\"` + base64.StdEncoding.EncodeToString(oddKeys("ec.pem")[0].info) + `\"], \"keyids\": [1]}"}`))
	f.Add([]byte("$ sha256sum *\n" + sum("1") + "  ./a\n\\" + sum("2") + " */b\\n\nSHA256 (/c) = " + sum("3") + "\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse(data, nil)
		if err != nil {
			return
		}
		if outcome, _ := p.NewJudge().Judge(file("/a", string(data)), data, nil); outcome.Passes() && outcome != Excluded {
			t.Errorf("a policy passes a file that holds the policy: %v", outcome)
		}
		var keys map[string]json.RawMessage
		var digests map[string][]string
		if json.Unmarshal(data, &keys) != nil || json.Unmarshal(keys["digests"], &digests) != nil || p.unchecked {
			return
		}
		var buf [64]byte
		for name, texts := range digests {
			if strings.ContainsRune(name, utf8.RuneError) { // encoding/json keeps no other bytes than UTF-8.
				return
			}
			for _, text := range texts {
				if digest, err := parseDigest(&buf, []byte(text)); err != nil || p.files.lookUp([]byte(name), digest) != Listed {
					t.Errorf("%q is not listed with %s: %v", name, text, err)
				}
			}
		}
		if p.files.names != len(digests) {
			t.Errorf("it lists %d names, want %d", p.files.names, len(digests))
		}
	})
}

// A file is listed under the name that sha256sum prints for it, and its name lists no other digest.
func FuzzSums(f *testing.F) {
	f.Add("a b\\n\r", "# comment\n"+sum("3")+"  /c", false)
	f.Add("a) = 00\n"+sum("2")+"  /b", "$ sha256sum --tag *", true)
	f.Fuzz(func(t *testing.T, name, before string, tag bool) {
		if name = "/" + name; strings.Contains(name, "//") || strings.Contains(name+before, "\x00") {
			return
		}
		shown, mark := strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`).Replace(name), ""
		if shown != name {
			mark = `\`
		}
		line := mark + sum("1") + "  " + shown + "\n"
		if tag {
			line = mark + "SHA256 (" + shown + ") = " + sum("1") + "\n"
		}
		alone := parse(t, "%s", line)
		listed := file(strings.ReplaceAll(name, " ", "_"), "1")
		want(t, alone.NewJudge(), listed, nil, nil, Listed)
		want(t, alone.NewJudge(), file("/b", "2"), nil, nil, alone.files.lookUp([]byte("/b"), nil))
		if p, err := Parse([]byte(before+"\n"+line), nil); err == nil {
			want(t, p.NewJudge(), listed, nil, nil, Listed)
		}
	})
}

// Under a key, no file gives another policy than the one that was signed.
func FuzzEnvelope(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	payload := []byte(`{"digests": {"/a": ["` + sum("1") + `"]}}`)
	signature := ed25519.Sign(key, fmt.Appendf(nil, "DSSEv1 4 kind %d %s", len(payload), payload))
	for _, encode := range []func([]byte) string{base64.StdEncoding.EncodeToString, base64.RawURLEncoding.EncodeToString, func(b []byte) string { return fmt.Sprintf("%x", b) }} {
		f.Add(fmt.Appendf(nil, `{"payloadType": "kind", "payload": %q, "excludes": [".*"], "digests": {}, "signatures": [{"sig": "!"}, {"sig": %q}]}`, encode(payload), encode(signature)))
	}
	f.Add(payload)
	signed := parse(f, "%s", payload)
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Parse(data, key.Public())
		if err != nil {
			return
		}
		if p.Fingerprint() != signed.Fingerprint() || p.files.names != 1 || p.excludes != nil || len(p.Limits()) > 0 {
			t.Errorf("got %+v", p)
		}
		want(t, p.NewJudge(), file("/a", "1"), nil, nil, Listed)
	})
}

// No signature passes a file that was not signed, under the recorded keys or what is made of them.
func FuzzSignatures(f *testing.F) {
	for _, kind := range []string{"rsa", "ec"} {
		_, signature := signedFile(kind + ".sh")
		f.Add(odd(kind+".pem"), signature)
		f.Add(oddDER(kind+".pem"), signature)
		f.Add(oddKeys(kind + ".pem")[0].info, signature)
	}
	recorded := slices.Concat(oddKeys("rsa.pem"), oddKeys("ec.pem"))
	f.Fuzz(func(t *testing.T, keyFile, signature []byte) {
		keys, err := ParseKeys(keyFile)
		if (err == nil) != (len(keys) > 0) {
			t.Fatalf("got %d keys and %v", len(keys), err)
		}
		for _, key := range keys {
			if again, err := ParseKeys(key.info); err != nil || !bytes.Equal(again[0].info, key.info) {
				t.Errorf("%x reads back as %v, %v", key.info, again, err)
			}
		}
		j := (*Policy)(nil).WithKeys(slices.Concat(keys, recorded)...).NewJudge()
		if outcome := must(j.Judge(file("/a", "never signed"), signature, nil)); outcome.Passes() {
			t.Errorf("got %v", outcome)
		}
	})
}
