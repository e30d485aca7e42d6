package policy

import (
	"bytes"
	"compress/gzip"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"example.com/dendro/sml"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func item(class sml.Class, name, content string) sml.Item {
	sum := sha256.Sum256([]byte(content))
	return sml.Item{Class: class, Algorithm: "sha256", Digest: sum[:], Name: []byte(name)}
}

func file(name, content string) sml.Item { return item(sml.ClassFile, name, content) }
func sum(content string) string          { return hex.EncodeToString(file("", content).Digest) }

func parse(t testing.TB, format string, args ...any) *Policy {
	t.Helper()
	p, err := Parse(fmt.Appendf(nil, format, args...), nil)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func want(t *testing.T, j *Judge, it sml.Item, signature, buffer []byte, want Outcome) {
	t.Helper()
	if got, err := j.Judge(it, signature, buffer); got != want || err != nil {
		t.Errorf("%q: got %v, %v; want %v", it.Name, got, err, want)
	}
}

func TestRuntimePolicy(t *testing.T) {
	j := parse(t, `{"digests": {"/a": [%[1]q, "sha256:%[2]s"], "/twice": [%[1]q], "/twice": [%[2]q], "/none": [],
		"/\u00e9\ud83d\ude00\udcff\n\\\/": [%[3]q]}, "excludes": ["/log/(?!bin)"], "ima-buf": {"b": [%[1]q]}, "more": [{}]}`,
		sum("1"), sum("2"), strings.ToUpper(sum("3"))).NewJudge()
	for _, c := range []struct {
		item sml.Item
		want Outcome
	}{
		{file("/a", "1"), Listed}, {file("/a", "2"), Listed}, {file("/a", "3"), Changed}, {file("/b", "1"), New},
		{file("/twice", "1"), Changed}, {file("/twice", "2"), Listed},
		{sml.Item{Class: sml.ClassFile, Name: []byte("/none")}, Changed},
		{file("/é😀\xff\n\\/", "3"), Listed},
		{file("/log/x", ""), Excluded}, {file("/log/bin", ""), New}, {file("/var/log/x", ""), New},
		{item(sml.ClassBuffer, "b", "1"), Listed}, {file("b", "1"), New}, {item(sml.ClassBuffer, "/a", "1"), New},
	} {
		want(t, j, c.item, nil, nil, c.want)
	}
	if outcome, err := j.Judge(item(sml.ClassViolation, "/a", "1"), nil, nil); err == nil || outcome.Passes() {
		t.Errorf("a violation gave %v, %v", outcome, err)
	}
	listed := file("/a", "1")
	if n := testing.AllocsPerRun(100, func() { _, _ = j.Judge(listed, nil, nil) }); n != 0 {
		t.Errorf("a listed file costs %v allocations", n)
	}
}

func TestSums(t *testing.T) {
	j := parse(t, "$ sha256sum *\n# note\n%[1]s  /a b\n%[2]s */a b\n\\%[1]s  /n\\nl\\\\\nSHA256 (/t (1)) = %[1]s\n%[1]s  ./usr/x\n%[1]s /one",
		sum("1"), sum("2")).NewJudge()
	for _, name := range []string{"/a_b", "/n\nl\\", "/t_(1)", "/usr/x", "/one"} {
		want(t, j, file(name, "1"), nil, nil, Listed)
		want(t, j, file(name, "3"), nil, nil, Changed)
	}
	want(t, j, file("/a_b", "2"), nil, nil, Listed)
	want(t, parse(t, "%s  /z\nz\x00", sum("1")).NewJudge(), file("/z\nz", "1"), nil, nil, Listed)
}

func TestSumsAfterAnEditor(t *testing.T) {
	colons := sum("1")[:2]
	for i := 2; i < 64; i += 2 {
		colons += ":" + sum("1")[i:i+2]
	}
	j := parse(t, "%s  /a \t\nsha256:%s  /b\n0x%[2]s  /c\n%[1]s  /d \nme@host:~$ ", sum("1"), colons).NewJudge()
	for _, name := range []string{"/a", "/b", "/c", "/d", "/d_"} {
		want(t, j, file(name, "1"), nil, nil, Listed)
	}
}

func zipped(data []byte) []byte {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	must(z.Write(data))
	z.Close()
	return b.Bytes()
}

func TestEncodings(t *testing.T) {
	for _, text := range []string{sum("1") + "  /é😀\n\n", `{"digests":` + "\n" + `{"/é😀": ["` + sum("1") + `"]}}`} {
		wide := func(s string, order binary.ByteOrder) []byte {
			return must(binary.Append(nil, order, utf16.Encode([]rune(s))))
		}
		for _, data := range [][]byte{
			[]byte("\ufeff" + text), []byte("\nroot@host:~# cat policy\n" + text), []byte(strings.ReplaceAll(text, "\n", "\r\n")), zipped([]byte(text)),
			wide("\ufeff"+text, binary.LittleEndian), wide("\ufeff"+text, binary.BigEndian), wide(text, binary.LittleEndian),
		} {
			want(t, parse(t, "%s", data).NewJudge(), file("/é😀", "1"), nil, nil, Listed)
		}
	}
}

var refusals = map[string]string{
	" \n":                                                               "empty",
	"# nothing\n":                                                       "lists no digest",
	`{"digests": {"/a": ["`:                                             "cut short",
	"{\"digests\":\n{\"/a\": [\"xyz\"]}}":                               "line 2",
	`{"digests": {"/a": "00"}}`:                                         "want a list",
	`{"digests": {}} {}`:                                                "text follows",
	`{"digests": {}, "excludes": ["*.log"]}`:                            `"*.log"`,
	`{"digests": {}, "excludes": [null]}`:                               "want a string",
	`{"meta": {"version": 2}, "digests": {}}`:                           `version "2"`,
	`{"format": "dendro-evidence"}`:                                     "this is evidence",
	`{"files": {}}`:                                                     `no "digests"`,
	`{"meta": {"version": 6}, "hashes": {}}`:                            `allow list has version "6"; this dendro reads up to 5`,
	`{"hashes": {}, "digests": {}, "meta": {"version": 3}}`:             `runtime policy has version "3"`,
	`{"meta": {"version": "2.0"}, "digests": []}`:                       `version "2.0"`,
	`{"meta": {"version": 0.5}, "digests": {}}`:                         `version "0.5"`,
	`{"meta": {"version": "NaN"}, "digests": {}}`:                       `version "NaN"`,
	`{"meta": {"version": "-Inf"}, "digests": {}}`:                      `version "-Inf"`,
	`{"meta": {"version": 3}, "hashes": {"/a": 1}}`:                     "want a list",
	sum("") + " %keyring:\n":                                            "name of a keyring",
	`{"payload": "!"}`:                                                  "base64",
	`{"digests": {}, "verification-keys": "{\"pubkeys\": [\"AAAA\"]}"}`: "key 1",
	`{"x":` + strings.Repeat("[", 20000):                                "depth",
	sum("") + "  /a\nnoise\n":                                           "line 2",
	"10 " + sum("")[:40] + " ima-ng sha256:00 /a\n":                     "IMA log",
	string(zipped(bytes.Repeat([]byte(sum("")+"  /a\n"), 400_000))):     "limit",
}

func TestRefusals(t *testing.T) {
	for text, message := range refusals {
		if _, err := Parse([]byte(text), nil); err == nil || !strings.Contains(err.Error(), message) {
			t.Errorf("%.60q: got %v, want %q", text, err, message)
		}
	}
}

func TestEnvelope(t *testing.T) {
	key, other := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	payload := `{"digests": {"/a": ["` + sum("1") + `"]}}`
	digest := sha256.Sum256(fmt.Appendf(nil, "DSSEv1 4 kind %d %s", len(payload), payload))
	signature := base64.StdEncoding.EncodeToString(must(ecdsa.SignASN1(rand.Reader, key, digest[:])))
	wrap := func(kind, payload string) []byte {
		return fmt.Appendf(nil, `{"excludes": [".*"], "payloadType": %q, "payload": %q, "signatures": [{"sig": "!"}, {"sig": %q}]}`,
			kind, base64.URLEncoding.EncodeToString([]byte(payload)), signature)
	}
	for signer, limits := range map[crypto.PublicKey]int{key.Public(): 0, nil: 1} {
		p := must(Parse(wrap("kind", payload), signer))
		want(t, p.NewJudge(), file("/a", "1"), nil, nil, Listed)
		want(t, p.NewJudge(), file("/b", "1"), nil, nil, New) // The excludes outside are not signed.
		if len(p.Limits()) != limits {
			t.Errorf("got the limits %q, want %d", p.Limits(), limits)
		}
	}
	if _, err := Parse(wrap("kind", payload), other.Public()); err == nil {
		t.Error("another key's signature was accepted")
	}
	for _, data := range [][]byte{wrap("kind", payload+" "), wrap("else", payload), []byte(payload), []byte(sum("") + "  /a")} {
		if _, err := Parse(data, key.Public()); err == nil {
			t.Errorf("accepted %s", data)
		}
	}
}

// TestEveryKeyThatKeylimeWrites has a whole policy, plain and in an envelope with
// a key beside its signature, so that neither rests on TestKeylimesOwn alone.
func TestEveryKeyThatKeylimeWrites(t *testing.T) {
	plain := fmt.Sprintf(`{"meta": {"version": 1, "generator": 1, "timestamp": "2026-01-02 03:04:05"}, "release": 0,
		"digests": {"boot_aggregate": [%q]}, "excludes": [], "keyrings": {".ima": [%q]}, "ima-buf": {}, "verification-keys": "",
		"ima": {"ignored_keyrings": [], "log_hash_alg": "sha1", "dm_policy": null}}`, sum("1"), sum("key"))
	signed := fmt.Sprintf(`{"payload": %q, "payloadType": "application/vnd.keylime+json", "signatures": [{"keyid": "AAAA", "sig": "AAAA"}]}`,
		base64.StdEncoding.EncodeToString([]byte(plain)))
	for text, limits := range map[string]int{plain: 0, signed: 1} {
		p := must(Parse([]byte(text), nil))
		want(t, p.NewJudge(), file("boot_aggregate", "1"), nil, nil, Listed)
		want(t, p.NewJudge(), file("boot_aggregate", "2"), nil, nil, Changed)
		if !p.LearnsKeys() || len(p.Limits()) != limits {
			t.Errorf("%.20s: learns keys: %v; limits: %q", text, p.LearnsKeys(), p.Limits())
		}
	}
}

func TestKeylimesOwn(t *testing.T) {
	const folder = "../../../shared/ima/public/keylime/"
	if _, err := os.Stat(folder); err != nil {
		t.Skip("Keylime's test policies are not in", folder)
	}
	for _, name := range []string{"runtime-policy-test.json", "runtime-policy-test-signed.json"} {
		p := must(Parse(must(os.ReadFile(folder+name)), nil))
		it := file("boot_aggregate", "")
		want(t, p.NewJudge(), it, nil, nil, Changed)
		it.Digest = must(hex.DecodeString("4309217e9709def327c3409407f4d52907aeba46ef1b4f46529fd095f2ef9fb2"))
		want(t, p.NewJudge(), it, nil, nil, Listed)
		if !p.LearnsKeys() || len(p.Limits()) != strings.Count(name, "signed") {
			t.Errorf("%s: learns keys: %v; limits: %q", name, p.LearnsKeys(), p.Limits())
		}
	}
}

func TestFingerprint(t *testing.T) {
	rsa, ec := oddKeys("rsa.pem")[0], oddKeys("ec.pem")[0]
	plain := parse(t, `{"digests": {}}`)
	seen := map[sml.Hash]int{}
	for i, p := range []*Policy{nil, plain, plain.WithKeys(rsa), plain.WithKeys(ec), plain.WithKeys(rsa, ec), parse(t, `{"digests": {}, "excludes": ["a"]}`)} {
		if other, ok := seen[p.Fingerprint()]; ok {
			t.Errorf("policies %d and %d have one fingerprint", other, i)
		}
		seen[p.Fingerprint()] = i
	}
	if plain.WithKeys(ec, rsa, ec).Fingerprint() != plain.WithKeys(rsa, ec).Fingerprint() {
		t.Error("the order of the keys changes the fingerprint")
	}
}

func BenchmarkParse(b *testing.B) {
	data := []byte(`{"digests": {"": []`)
	for i := 0; len(data) < 20<<20; i++ {
		data = fmt.Appendf(data, `, "/usr/lib/x86_64-linux-gnu/package-%d/library.so": [%q]`, i, sum(fmt.Sprint(i)))
	}
	data = append(data, "}}"...)
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	for b.Loop() {
		must(Parse(data, nil))
	}
}
