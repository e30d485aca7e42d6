package main

import (
	"bytes"
	"compress/gzip"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"example.com/dendro/validator"
)

// A position is a place on a command line, marked FILE, that takes a file.
type position struct {
	line  string
	takes []string // names of samples
}

const (
	goldenNonce = " --nonce 000102030405060708090a0b0c0d0e0f"
	verifyLine  = "verify evidence --key key" + goldenNonce
)

func positions() []position {
	logs, signers := []string{"ascii", "binary"}, []string{"signer", "key", "certificate"}
	measured := append([]string{"evidence", "reference"}, logs...)
	return []position{
		{"replay FILE", logs},
		{"replay FILE --policy policy", logs},
		{"diff FILE binary", measured},
		{"diff evidence FILE", measured},
		{"reference FILE -o -", measured},
		{"policy FILE", append([]string{"evidence", "policy", "sums"}, logs...)},
		{"replay binary --policy FILE", []string{"policy", "sums"}},
		{"replay binary --reference FILE", []string{"reference"}},
		{"replay binary --cert FILE", []string{"certificate", "key", "signer"}},
		{"replay binary --policy policy --policy-key FILE", signers},
		{"replay binary --endorsement endorsement --trust FILE", signers},
		{"replay binary --trust signer --endorsement FILE", []string{"endorsement"}},
		{"verify FILE --key key" + goldenNonce, []string{"evidence"}},
		{"verify evidence --key FILE" + goldenNonce, []string{"key", "signer", "certificate"}},
		{verifyLine + " --state FILE", []string{"state"}},
		{"prove FILE --node /0", []string{"evidence"}},
		{"prove --check FILE --key key" + goldenNonce, []string{"proof"}},
		{"prove --check proof --key FILE" + goldenNonce, []string{"key", "signer", "certificate"}},
		{"sign FILE --key private -o -", []string{"reference"}},
		{"sign reference --key FILE -o -", []string{"private"}},
		{"enroll --ca FILE -o - --run-dir .", []string{"certificate"}},
	}
}

func dendro(t *testing.T, line string, stdin []byte) (code int, stdout, stderr string) {
	var out, errs strings.Builder
	code = run(t.Context(), strings.Fields(line), bytes.NewReader(stdin), &out, &errs)
	return code, out.String(), errs.String()
}

// with runs the position's command on a file called "given".
func (p position) with(t *testing.T, content []byte) (code int, stdout, stderr string) {
	must(t, os.WriteFile("given", content, 0o600))
	return dendro(t, strings.Replace(p.line, "FILE", "given", 1), nil)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// samples moves to a new folder with a file of each kind, and returns their contents.
func samples(t *testing.T) map[string][]byte {
	files := map[string][]byte{}
	for name, path := range map[string]string{
		"ascii": "testdata/ima/odd/ascii_runtime_measurements", "binary": "testdata/ima/odd/binary_runtime_measurements",
		"firmware": "testdata/ima/boot-a/binary_bios_measurements", "certificate": "testdata/ima/odd/rsa.pem",
		"evidence": "sml/testdata/v1/evidence.json", "key": "sml/testdata/v1/key.pem", "config": "packaging/dendro.toml",
		"measurements": "sml/testdata/v1/measurements", "checkpoint": "sml/testdata/v1/checkpoint", "store": "validator/testdata/v1/known-good.db",
	} {
		var err error
		files[name], err = os.ReadFile(filepath.Join("../..", path))
		must(t, err)
	}
	files["ascii"] = bytes.Join(slices.Delete(bytes.SplitAfter(files["ascii"], []byte("\n")), 20, 440), nil) // The odd ones are last.
	files["program"] = append([]byte("\x7fELF\x02\x01\x01"), make([]byte, 57)...)
	files["sums"] = regexp.MustCompile(`(?m)^.* sha256:(\w+) (\S+).*$`).ReplaceAll(files["ascii"][:bytes.Index(files["ascii"], []byte("/opt/"))], []byte("$1  $2"))
	files["sums"] = files["sums"][:bytes.LastIndexByte(files["sums"], '\n')+1]
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	der, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	files["private"] = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	der, err = x509.MarshalPKIXPublicKey(private.Public())
	must(t, err)
	files["signer"] = pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})

	t.Chdir(t.TempDir())
	for name, content := range files {
		must(t, os.WriteFile(name, content, 0o600))
	}
	for _, line := range []string{
		"reference ascii -o reference", "policy ascii -o policy", "prove evidence --node /0 -o proof",
		"sign reference --key private --every-node -o endorsement", verifyLine + " --state state",
	} {
		if code, _, stderr := dendro(t, line, nil); code != exitGood {
			t.Fatalf("%s: %s", line, stderr)
		}
		name := line[strings.LastIndexByte(line, ' ')+1:]
		files[name], err = os.ReadFile(name)
		must(t, err)
	}
	return files
}

func zipped(data []byte) []byte {
	var b bytes.Buffer
	z, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	_, _ = z.Write(data)
	_ = z.Close()
	return b.Bytes()
}

// wide writes UTF-16. A byte that is not UTF-8 is lost, as in a Windows shell.
func wide(text string, order binary.ByteOrder) []byte {
	data, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
	return data
}

// travelled returns a text file as it may arrive.
func travelled(data []byte) map[string][]byte {
	text := string(data)
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string][]byte{
		"a mark and CRLF": []byte("\ufeff" + crlf),
		"CR":              []byte(strings.ReplaceAll(text, "\n", "\r")),
		"UTF-16 BE":       wide(text, binary.BigEndian),
		"white space":     []byte("\n \n" + strings.ReplaceAll(text, "\n", "  \n\n")),
		"a shell":         []byte("[me@host ~]$ sudo cat it\n[sudo] password for me: \n" + text + "[me@host ~]$ "),
		"all at once":     zipped(wide("\ufeffPS C:\\Users\\me> type it\r\n"+crlf+"\r\nPS C:\\Users\\me>", binary.LittleEndian)),
	}
}

func TestOrdinaryFilesReadLikeCleanOnes(t *testing.T) {
	files := samples(t)
	for _, p := range positions() {
		for _, name := range p.takes {
			wantCode, want, wantErr := p.with(t, files[name])
			forms := map[string][]byte{"gzip": zipped(files[name])}
			if name != "binary" && name != "reference" {
				forms = travelled(files[name])
			}
			for form, content := range forms {
				if code, got, stderr := p.with(t, content); code != wantCode || got != want || stderr != wantErr {
					t.Errorf("%s, with %s in %s: got %d and %.300s%s\nwant %d and %.300s%s", p.line, name, form, code, got, stderr, wantCode, want, wantErr)
				}
			}
			if name != "state" {
				if code, got, stderr := dendro(t, strings.Replace(p.line, "FILE", "-", 1), zipped(files[name])); code != wantCode || got != want {
					t.Errorf("%s, with %s on stdin: got %d and %s", p.line, name, code, stderr)
				}
			}
			if name == p.takes[0] && strings.Contains(wantErr, "given:") {
				t.Errorf("%s refuses its own %s: %s", p.line, name, wantErr)
			}
		}
	}
}

func TestWrongKindsAreNamed(t *testing.T) {
	files := samples(t)
	named := map[string]string{
		"ascii": "an IMA log.*dendro replay", "binary": "an IMA log.*dendro replay", "firmware": `a firmware \(TCG\) event log`,
		"evidence": "evidence.*dendro verify", "reference": "a reference.*--reference", "policy": "a policy.*--policy", "sums": "a policy",
		"proof": "a proof.*dendro prove --check", "state": "a validator's state", "endorsement": "an endorsement",
		"key": "a public key", "signer": "a public key", "certificate": "a certificate", "private": "a private key.*dendro sign",
		"measurements": "an SML file", "checkpoint": "an SML file", "program": "an ELF", "config": "a configuration.*dendrod --config",
		"store": "a store of known-good",
	}
	for _, p := range append(positions(), position{verifyLine + " --exclude x --known-good FILE", []string{"store"}}) {
		for name, content := range files {
			if slices.Contains(p.takes, name) {
				continue
			}
			if code, stdout, stderr := p.with(t, content); code != exitUnjudged || stdout != "" ||
				!regexp.MustCompile("^dendro: given: this is "+named[name]).MatchString(stderr) || named[name] == "" {
				t.Errorf("%s, with %s: got %d and %s", p.line, name, code, stderr)
			}
		}
	}
}

func TestBrokenFilesAreRefused(t *testing.T) {
	files := samples(t)
	noise := make([]byte, 3000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	place := regexp.MustCompile(`^dendro: given: .*(line \d|byte \d|record \d|empty|starts with|\d bytes|inside the gzip|not a dendro-reference|not a certificate)`)
	for _, p := range positions() {
		whole := files[p.takes[0]]
		cut := whole[:len(whole)-len(whole)/5]
		if p.takes[0] == "ascii" {
			cut = whole[:bytes.LastIndex(whole, []byte("sha256:"))+20]
		}
		for what, content := range map[string][]byte{
			"nothing": nil, "noise": noise, "a cut": cut, "a cut gzip": zipped(whole)[:50], "nested gzip": zipped(zipped(whole)),
			"deep JSON": bytes.Repeat([]byte(`{"a":`), 11_000), "half a character": wide(string(whole), binary.LittleEndian)[:41],
		} {
			if code, stdout, stderr := p.with(t, content); code != exitUnjudged || stdout != "" || !place.MatchString(stderr) {
				t.Errorf("%s, with %s: got %d and %s", p.line, what, code, stderr)
			}
		}
	}
}

func TestNewerVersionsAreNamed(t *testing.T) {
	files := samples(t)
	newer := regexp.MustCompile(`("version": ?|^dendro-reference )1`)
	for _, p := range positions() {
		for _, name := range p.takes {
			if !newer.Match(files[name]) {
				continue
			}
			want := fmt.Sprintf("dendro-%s version 7 is newer than this program, which reads version 1", name)
			if name == "policy" {
				want = `the runtime policy has version "7"; this dendro reads up to 1`
			}
			if code, _, stderr := p.with(t, newer.ReplaceAll(files[name], []byte("${1}7"))); code != exitUnjudged || !strings.Contains(stderr, want) {
				t.Errorf("%s, with %s: got %d and %s", p.line, name, code, stderr)
			}
		}
	}
}

func TestAlteredRecordIsTamperInEveryCommand(t *testing.T) {
	files := samples(t)
	for _, p := range positions() {
		for _, name := range []string{"ascii", "binary"} {
			if !slices.Contains(p.takes, name) {
				continue
			}
			altered := zipped(bytes.Replace(files[name], []byte("/opt/odd/tab"), []byte("/opt/odd/TAB"), 1))
			if code, stdout, stderr := p.with(t, altered); code != exitBad || !strings.Contains(stdout+stderr, "template hash") {
				t.Errorf("%s, with %s: got %d and %.300s%s", p.line, name, code, stdout, stderr)
			}
		}
	}
}

func TestDamagedStoreIsRefused(t *testing.T) {
	store := samples(t)["store"]
	for size := 1024; size < len(store); size += 1024 {
		for _, content := range [][]byte{store[:size], append(store[:size:size], bytes.Repeat([]byte{0xee}, len(store)-size)...)} {
			path := filepath.Join(t.TempDir(), "store")
			must(t, os.WriteFile(path, content, 0o600))
			known, err := validator.OpenKnownGood(path)
			if err == nil {
				must(t, known.Close())
			}
			// The first two pages say where the others are, and the last ones are free.
			if size <= 8192 && (err == nil || !strings.Contains(err.Error(), "known-good")) {
				t.Errorf("%d of %d bytes: got %v", size, len(content), err)
			}
		}
	}
}

func TestHexFlagsTakeEverySpelling(t *testing.T) {
	samples(t)
	const (
		digest = "4b4e6e1b0f1f3a5c4d8e9a7b6c5d4e3f2a1b0c9d8e7f6a5b4c3d2e1f0a9b8c7d"
		bare   = "verify evidence --key key"
	)
	_, proof, _ := dendro(t, "prove evidence --node /0", nil)
	root := regexp.MustCompile(`"value":"(\w+)"`).FindStringSubmatch(proof)[1]
	for _, c := range []struct{ line, digits string }{
		{bare + " --nonce HEX", "000102030405060708090a0b0c0d0e0f"},
		{"replay binary --expect sha256:10=HEX", digest},
		{"prove evidence --digest HEX", digest},
		{"prove evidence --digest SHA256:HEX", digest},
		{"prove evidence --node HEX/16", "abcd"},
		{"prove evidence --node /0 --value HEX", root},
		{"sign --key private -o - --node HEX", digest},
		{"sign reference --key private -o - --subtree HEX/3", "a0"},
	} {
		wantCode, want, stderr := dendro(t, strings.Replace(c.line, "HEX", c.digits, 1), nil)
		if wantCode == exitUnjudged {
			t.Fatalf("%s: %s", c.line, stderr)
		}
		colons := regexp.MustCompile(`..\B`).ReplaceAllString(c.digits, "$0:")
		for _, spelt := range []string{"0x" + c.digits, strings.ToUpper("0x" + colons), colons} {
			if code, got, stderr := dendro(t, strings.Replace(c.line, "HEX", spelt, 1), nil); code != wantCode || got != want {
				t.Errorf("%s, with %s: got %d and %s", c.line, spelt, code, stderr)
			}
		}
	}
}
