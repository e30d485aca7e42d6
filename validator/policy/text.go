package policy

import "bytes"

func plainText(data []byte) ([]byte, error) {
	return bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")), nil
}
