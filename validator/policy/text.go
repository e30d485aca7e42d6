package policy

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// plainText undoes what happens to a text file on its way: gzip, UTF-16 and a
// byte-order mark. Clean text comes back as it is, without a copy.
func plainText(data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		var err error
		if data, err = gunzip(data); err != nil {
			return nil, fmt.Errorf("gzip: %w", err)
		}
	}
	isASCII := func(c byte) bool { return c != 0 && c < utf8.RuneSelf }
	switch {
	case len(data) < 4:
	case string(data[:2]) == "\xff\xfe", isASCII(data[0]) && data[1] == 0 && isASCII(data[2]) && data[3] == 0:
		return fromUTF16(data, binary.LittleEndian)
	case string(data[:2]) == "\xfe\xff", data[0] == 0 && isASCII(data[1]) && data[2] == 0 && isASCII(data[3]):
		return fromUTF16(data, binary.BigEndian)
	}
	return bytes.TrimPrefix(data, []byte("\ufeff")), nil
}

// withoutPrompt drops a command that was copied together with the JSON that it
// printed. It keeps the line break, so that lines keep their numbers.
func withoutPrompt(data []byte) []byte {
	line, rest, _ := bytes.Cut(bytes.TrimSpace(data), []byte{'\n'})
	if bytes.HasPrefix(bytes.TrimSpace(rest), []byte{'{'}) && line[0] != '{' && prompt.Match(line) {
		return data[bytes.Index(data, line)+len(line):]
	}
	return data
}

// gunzip measures the content before it keeps any, so a bomb costs no memory.
func gunzip(data []byte) ([]byte, error) {
	z, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	// Digests are random, so a real policy shrinks far less than this.
	limit := min(maxSize, 1<<20+100*int64(len(data)))
	size, err := io.Copy(io.Discard, io.LimitReader(z, limit+1))
	if err != nil {
		return nil, err
	} else if size > limit {
		return nil, fmt.Errorf("the content has more than the limit of %d bytes", limit)
	}
	if err := z.Reset(bytes.NewReader(data)); err != nil {
		return nil, err
	}
	content := make([]byte, size)
	_, err = io.ReadFull(z, content)
	return content, err
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, errors.New("the UTF-16 text is cut short")
	}
	text := make([]byte, 0, len(data)/2)
	for ; len(data) > 0; data = data[2:] {
		c := rune(order.Uint16(data))
		if utf16.IsSurrogate(c) && len(data) >= 4 {
			if pair := utf16.DecodeRune(c, rune(order.Uint16(data[2:]))); pair != utf8.RuneError {
				c, data = pair, data[2:]
			}
		}
		text = utf8.AppendRune(text, c)
	}
	return bytes.TrimPrefix(text, []byte("\ufeff")), nil
}
