package document

import (
	"bytes"
	"encoding/base64"
)

// AppendBase64 decodes the inside of a JSON string, for a reader that does without a JSON
// parser. It refuses line ends, which base64 skips and such a string cannot hold.
func AppendBase64(dst, encoded []byte) ([]byte, bool) {
	dst, err := base64.StdEncoding.AppendDecode(dst, encoded)
	return dst, err == nil && bytes.IndexByte(encoded, '\n') < 0 && bytes.IndexByte(encoded, '\r') < 0
}
