package policy

import (
	"bytes"
	"encoding/hex"
	"fmt"
)

// parseDigest decodes HEX or ALGORITHM:HEX into buf. The digits may have a
// leading 0x, and colons between their pairs.
func parseDigest(buf *[64]byte, text []byte) ([]byte, error) {
	digits := text
	if colon := bytes.IndexByte(text, ':'); colon >= 0 && len(text) <= 4*len(buf) {
		if colon > 2 && text[0] != '0' {
			digits = text[colon+1:]
		}
		if bytes.IndexByte(digits, ':') == 2 || bytes.IndexByte(digits, ':') == len("0x00") {
			digits = bytes.ReplaceAll(digits, []byte{':'}, nil)
		}
	}
	if len(digits) > 2 && digits[0] == '0' && digits[1]|0x20 == 'x' {
		digits = digits[2:]
	}
	if len(digits) >= 32 && len(digits) <= 2*len(buf) {
		if n, err := hex.Decode(buf[:], digits); err == nil {
			return buf[:n], nil
		}
	}
	return nil, fmt.Errorf("%.140q is not a digest; want 32 to 128 hex digits", text)
}
