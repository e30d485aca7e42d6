package input

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

func fuzzedContent(data []byte) ([]byte, error) {
	return Parse(data, Policy, func(content []byte) ([]byte, error) { return content, nil })
}

// Gzip and UTF-16 change no content, the content is bounded, and naming a kind is safe to print.
func FuzzParse(f *testing.F) {
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	pack := func(data []byte) []byte {
		packed.Reset()
		z.Reset(&packed)
		_, _ = z.Write(data) // A buffer takes all.
		_ = z.Close()
		return slices.Clone(packed.Bytes())
	}
	for _, m := range &magics {
		f.Add(append(make([]byte, m.at), m.bytes...))
	}
	for _, text := range []string{`{"format": "dendro-proof"}`, "\ufeff$ cat é😀\n", "a\x00b\x00\xff\xdc", "0\x82\x01\x000\x82\x00\x10\xa0\x03\x02\x01\x02\x00\x00\x00", "-----BEGIN PUBLIC KEY-----"} {
		f.Add([]byte(text))
		f.Add(pack([]byte(text)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		content, err := fuzzedContent(data)
		if int64(len(content)) > 2*mostContent(int64(len(data))) || IsPlain(data) && (err != nil || !bytes.Equal(content, data)) {
			t.Fatalf("got %d bytes, %v", len(content), err)
		}
		if err := errors.Join(err, Mismatch(data, Config), checkStart(data, Config)); err != nil &&
			strings.ContainsFunc(err.Error(), func(c rune) bool { return c != '\n' && !unicode.IsPrint(c) }) {
			t.Errorf("%q is not safe to print", err)
		}
		if !IsPlain(data) {
			return
		}
		forms := [][]byte{pack(data)}
		if utf8.Valid(data) {
			wide, _ := binary.Append(nil, binary.BigEndian, utf16.Encode([]rune("\ufeff"+string(data))))
			forms = append(forms, wide)
		}
		for _, form := range forms {
			if got, err := fuzzedContent(form); err != nil || !bytes.Equal(got, data) {
				t.Errorf("%x gives %q, %v", form, got, err)
			}
		}
	})
}

// What is taken for a prompt is never a hash, part of a JSON object, or a PEM block.
func FuzzText(f *testing.F) {
	f.Add([]byte("me@host:~$ cat a\r\n{\"a\":\n\"}\"}\x1b[0mPS C:\\> "))
	f.Add([]byte("[sudo] password:\n10 0123456789abcdef a\n$ 0123456789abcdef\n#\n"))
	f.Add([]byte("{\r\"a\": 1\r}\r"))
	f.Add([]byte(" -----BEGIN A-----\r\r\nAAAA\r\r\n-----END A-----$ "))
	f.Fuzz(func(t *testing.T, text []byte) {
		if start, end := Content(text); HasHash(text[:start]) || HasHash(text[end:]) {
			t.Errorf("%q and %q are left out", text[:start], text[end:])
		}
		if kept := WithoutPrompts(text); !bytes.Contains(text, bytes.TrimLeft(kept, "\n")) || bytes.Count(kept, []byte("\n")) > bytes.Count(text, []byte("\n")) {
			t.Errorf("%q is kept", kept)
		}
		if object, ok := JSON(text); json.Valid(text) && opensObject(text) && (!ok || !bytes.Equal(object, text)) {
			t.Errorf("the object is %q", object)
		}
		blocks, _ := PEM(text)
		var plain []byte
		for _, block := range blocks {
			plain = append(plain, pem.EncodeToMemory(&pem.Block{Type: "A", Bytes: block.Bytes})...)
		}
		again, err := PEM(plain)
		if err != nil || !slices.EqualFunc(blocks, again, func(a, b *pem.Block) bool { return bytes.Equal(a.Bytes, b.Bytes) }) {
			t.Errorf("the blocks read back as %v, %v", again, err)
		}
	})
}
