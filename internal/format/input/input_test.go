package input

import (
	"bytes"
	"compress/gzip"
	"encoding/pem"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

func content(data []byte, want Kind) ([]byte, error) {
	return Parse(data, want, func(data []byte) ([]byte, error) { return data, nil })
}

func zipped(data []byte) []byte {
	var b bytes.Buffer
	z, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	_, _ = z.Write(data)
	_ = z.Close()
	return b.Bytes()
}

func TestLimitsAreAboveRealUse(t *testing.T) {
	// The bytes for each measurement: an ASCII record with an RSA-4096 signature,
	// the same in base64 with its nodes, a reference's item, a fault, and two nodes.
	for kind, each := range map[Kind]int64{IMALog: 1300, Evidence: 1100, Reference: 400, State: 400, Endorsement: 150} {
		if err := kind.checkSize(10_000_000 * each); err != nil {
			t.Error(err)
		}
	}
	if err := Policy.checkSize(2 * 200 << 20); err != nil { // in UTF-16
		t.Error(err)
	}
}

func TestLargeGzipOfRealContent(t *testing.T) {
	var list []byte
	for random := rand.New(rand.NewPCG(1, 2)); len(list) < 17<<20; {
		list = fmt.Appendf(list, "%064x  /usr/share/%s\n", random.Uint64(), strings.Repeat("a/", 100))
	}
	packed := zipped(list)
	if got, err := content(packed, Policy); err != nil || !bytes.Equal(got, list) {
		t.Errorf("got %d bytes and %v", len(got), err)
	}
	packed[len(packed)-5] ^= 1
	if _, err := content(packed, Policy); err == nil || !strings.Contains(err.Error(), "checksum") {
		t.Errorf("with a wrong checksum: got %v", err)
	}
}

func TestReadStopsAtTheLimit(t *testing.T) {
	for extra, fails := range []bool{false, true} {
		text := "batch = 1" + strings.Repeat("\n", 1<<20-9+extra)
		if got, err := Read(strings.NewReader(text), Config); (err != nil) != fails || !fails && string(got) != text {
			t.Errorf("%d bytes: got %v", len(text), err)
		}
	}
}

func TestUTF16(t *testing.T) {
	for data, want := range map[string]string{
		"\xff\xfea\x00\x3d\xd8\x00\xde\xe9\xdc": "a😀\xe9",
		"\x27\x9c\x00 \x00l\x00s":               "➜ ls",
		"\x0a\x00\x00\x00a\x00b\x00c\x00":       "\x0a\x00\x00\x00a\x00b\x00c\x00",
	} {
		if got, err := content([]byte(data), IMALog); err != nil || string(got) != want {
			t.Errorf("%q: got %q, %v", data, got, err)
		}
	}
}

func TestPrompts(t *testing.T) {
	for want, lines := range map[bool][]string{
		true: {
			"$", "# cat log", "root@host:/sys/kernel# cat x", "(venv) me@host.example:~/a b$", "[root@host ima]# cat x", "bash-5.2# cat x",
			"host:~ # cat x", "/ # cat x", "me@mac ~ % cat x", "me@host ~/logs> cat x", "➜  ~ cat x", "└─$ cat x", `PS C:\Users\me> type x`,
			"PS /home/me> cat x", `C:\>type x`, "[sudo] password for me: ", "Password:", "```text", "root@0123456789ab:/# cat x",
			"\x1b]0;me@host: ~\a\x1b[01;32mme@host\x1b[00m:\x1b[01;34m~\x1b[00m$ cat x",
		},
		false: {"10", "10 ab", "/usr/bin/a$", "cat: x: Permission denied", "batch = 1 # one", "# 10 0123456789abcdef", "$ " + strings.Repeat("x", maxPrompt)},
	} {
		for _, line := range lines {
			if isPromptAmongHashes([]byte(line)) != want {
				t.Errorf("%q: want a prompt: %t", line, want)
			}
		}
	}
}

func TestJSON(t *testing.T) {
	for text, want := range map[string]string{
		"$ dendro quote --nonce 000102030405060708090a0b\n{}\n$ ": "\n{}\n",
		"{\n}me@host:~$ ": "{\n}",
		"{}\nmore\n":      "{}\nmore\n",
		"more\n{}":        "",
		"# a list\n":      "",
	} {
		if got, ok := JSON([]byte(text)); ok != (want != "") || ok && string(got) != want {
			t.Errorf("%q: got %q, %t", text, got, ok)
		}
	}
}

func TestPEM(t *testing.T) {
	const block = "-----BEGIN X-----\nAAEC\n-----END X-----"
	for _, text := range []string{block + "me@host:~$ ", "key: |\n  " + strings.ReplaceAll(block, "\n", "\n\n  ")} {
		if blocks, err := PEM([]byte(text)); err != nil || len(blocks) != 1 || string(blocks[0].Bytes) != "\x00\x01\x02" {
			t.Errorf("%q: got %v, %v", text, blocks, err)
		}
	}
	if blocks, err := PEM([]byte(block + block)); err != nil || len(blocks) != 2 {
		t.Errorf("two files joined without a line break: got %v, %v", blocks, err)
	}
	for text, want := range map[string]string{
		block + "\n" + block[:20]:            "line 4",
		block[:20] + "\n" + block:            "line 1",
		block[10:] + "\n" + block:            "line 3",
		strings.Replace(block, "AA", "!", 1): "line 1",
	} {
		if _, err := PEM([]byte(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

// TestIdentify has the kinds that the tests of the commands lack.
func TestIdentify(t *testing.T) {
	der := func(path string) string {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		block, _ := pem.Decode(text)
		return string(block.Bytes)
	}
	for head, want := range map[string]Kind{
		der("../../../testdata/ima/odd/ec.pem"):                       Certificate,
		der("../../../sml/testdata/v1/key.pem"):                       PublicKey,
		"\x30\x2e\x02\x01\x00\x30\x05\x06\x03":                        PrivateKey,
		" 0 " + strings.Repeat("ab", 20) + " 08 [S-CRTM Version]":     firmwareText,
		"!<arch>\ndebian-binary":                                      debianPackage,
		string(slices.Concat(make([]byte, 257), []byte("ustar\x00"))): archive,
		"<!DOCTYPE html>":                                             webPage,
		`{"payloadType": "", "payload": ""}`:                          Policy,
		`{"digests": [], "format": "other"}`:                          otherJSON,
		"SHA256 (/a) = 00":                                            Policy,
		"Dear all,":                                                   unknown,
	} {
		if got := identify([]byte(head)); got != want {
			t.Errorf("%.40q: got %v, want %v", head, got, want)
		}
	}
}
