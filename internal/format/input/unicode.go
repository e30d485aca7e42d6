package input

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\ufeff"

// decode turns UTF-16 into UTF-8, and drops a byte-order mark.
func decode(data []byte) ([]byte, error) {
	if order := utf16Order(data); order != nil {
		text := fromUTF16(data, order)
		if len(data)%2 != 0 {
			return nil, fmt.Errorf("line %d: the UTF-16 text is cut short", LineAt(text, int64(len(text))))
		}
		data = text
	}
	for bytes.HasPrefix(data, []byte(byteOrderMark)) {
		data = data[len(byteOrderMark):]
	}
	return data, nil
}

// utf16Order returns nil unless data is UTF-16. Without a mark, that is text
// whose first characters are mostly ASCII and never NUL. A binary IMA log has
// a NUL in its first two.
func utf16Order(data []byte) binary.ByteOrder {
	head := data[:min(len(data), 32)&^1]
	for _, order := range [...]binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(head) > 0 && order.Uint16(head) == 0xfeff {
			return order
		}
		ascii, nul := 0, false
		for i := 0; i < len(head); i += 2 {
			c := order.Uint16(head[i:])
			if nul = nul || c == 0; c < utf8.RuneSelf {
				ascii++
			}
		}
		if !nul && ascii >= 2 && ascii > len(head)/4 {
			return order
		}
	}
	return nil
}

// fromUTF16 reads the lone surrogates DC80 to DCFF as the bytes that Python
// keeps in this way.
func fromUTF16(data []byte, order binary.ByteOrder) []byte {
	text := make([]byte, 0, len(data)/2+len(data)/64)
	for ; len(data) >= 2; data = data[2:] {
		c := rune(order.Uint16(data))
		if c < utf8.RuneSelf || c >= 0xdc80 && c <= 0xdcff {
			text = append(text, byte(c))
			continue
		}
		if utf16.IsSurrogate(c) && len(data) >= 4 {
			if pair := utf16.DecodeRune(c, rune(order.Uint16(data[2:]))); pair != utf8.RuneError {
				c, data = pair, data[2:]
			}
		}
		text = utf8.AppendRune(text, c)
	}
	return text
}
