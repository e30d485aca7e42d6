package socket

import (
	"bytes"
	"encoding/binary"
	"testing"
	"testing/iotest"
)

// A response is the stream's start, as long as its header says, however it arrives.
func FuzzReadResponse(f *testing.F) {
	f.Add([]byte("\x80\x01\x00\x00\x00\x0c\x00\x00\x00\x00ab"))
	f.Add([]byte("\x80\x01\xff\xff\xff\xff\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		whole, wholeErr := ReadResponse(bytes.NewReader(stream))
		slow, err := ReadResponse(iotest.OneByteReader(bytes.NewReader(stream)))
		if wholeErr == nil && !bytes.Equal(whole, slow) {
			t.Errorf("got %x at once, and %x, %v byte by byte", whole, slow, err)
		}
		if err == nil && (len(slow) < headerSize || len(slow) != int(binary.BigEndian.Uint32(stream[2:])) || !bytes.HasPrefix(stream, slow)) {
			t.Errorf("got %x", slow)
		}
	})
}
