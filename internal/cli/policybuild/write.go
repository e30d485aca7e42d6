package policybuild

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Write writes the policy, sorted and with a name on each line, so that equal
// inputs give equal files and two policies can be compared with diff.
func (b *Builder) Write(w io.Writer) error {
	out := bufio.NewWriterSize(w, 1<<16)
	// Keylime calls generator 3 an allow list, and shows a lower one than 2 as no policy.
	fmt.Fprint(out, "{\n  \"meta\": {\"version\": 1, \"generator\": 3},\n  \"release\": 0,\n  \"excludes\": [")
	for i, exclude := range b.Excludes() {
		fmt.Fprintf(out, "%s\n    %s", comma(i), appendQuoted(nil, []byte(exclude)))
	}
	fmt.Fprint(out, "\n  ],\n")
	b.written = 0
	if err := errors.Join(
		b.writeList(out, "digests", append(b.shipped.cursors(), b.files.cursor())...),
		b.writeList(out, "keyrings", b.keyrings.cursor()),
		b.writeList(out, "ima-buf", b.buffers.cursor()),
	); err != nil {
		return err
	}
	fmt.Fprint(out, `  "ima": {"ignored_keyrings": [`)
	for i, name := range b.ignoredKeyrings {
		fmt.Fprintf(out, "%s%s", comma(i), appendQuoted(nil, []byte(name)))
	}
	fmt.Fprintf(out, `], "log_hash_alg": "sha1", "dm_policy": null},`+"\n  \"verification-keys\": %s\n}\n", appendQuoted(nil, b.keys.text()))
	return out.Flush()
}

// writeList writes each pair of the cursors once, unless its digest is revoked.
func (b *Builder) writeList(out *bufio.Writer, key string, cursors ...*cursor) error {
	fmt.Fprintf(out, "  %q: {", key)
	var text, lastName, lastDigest []byte
	names := 0
	err := merge(cursors, func(name, digest []byte) {
		sameName := names > 0 && bytes.Equal(name, lastName)
		switch text = text[:0]; {
		case b.revoked[string(digest)] || sameName && bytes.Equal(digest, lastDigest):
			return
		case sameName:
			text = append(text, ',')
		default:
			if names++; names > 1 {
				text = append(text, "],"...)
			}
			text = append(appendQuoted(append(text, "\n    "...), name), ": ["...)
			lastName = append(lastName[:0], name...)
		}
		lastDigest = append(lastDigest[:0], digest...)
		text = append(hex.AppendEncode(append(text, '"'), digest), '"')
		_, _ = out.Write(text) // Flush reports the error.
	})
	if b.written += names; names > 0 {
		fmt.Fprint(out, "]\n  ")
	}
	fmt.Fprint(out, "},\n")
	return err
}

func comma(index int) string { return ","[:min(index, 1)] }

// appendQuoted appends a JSON string in printable ASCII. A byte that is not UTF-8
// becomes \udc80 to \udcff, as in Python's names of files.
func appendQuoted(out, s []byte) []byte {
	out = append(out, '"')
	for len(s) > 0 {
		plain := 0
		for plain < len(s) && s[plain] >= ' ' && s[plain] < unicode.MaxASCII && s[plain] != '"' && s[plain] != '\\' {
			plain++
		}
		if out, s = append(out, s[:plain]...), s[plain:]; len(s) == 0 {
			break
		}
		c, n := utf8.DecodeRune(s)
		switch {
		case c == utf8.RuneError && n == 1:
			out = fmt.Appendf(out, `\udc%02x`, s[0])
		case c == '"' || c == '\\':
			out = append(out, '\\', byte(c))
		default:
			for _, unit := range utf16.AppendRune(nil, c) {
				out = fmt.Appendf(out, `\u%04x`, unit)
			}
		}
		s = s[n:]
	}
	return append(out, '"')
}
