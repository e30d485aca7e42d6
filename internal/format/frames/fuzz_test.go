package frames

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"testing"
)

// The frames, put together again, are the file up to where the scanner stopped.
func FuzzScanner(f *testing.F) {
	for _, file := range []string{"test 1\n\x00\x00\x00\x01a\x00\x00\x00\x02b", "test 1\n\xff\xff\xff\xff", "test 2\n", "test 1\n\x00\x00\x00\x00"} {
		f.Add([]byte(file))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		again := []byte(format().Header())
		if err := format().Check(bytes.NewReader(file)); (err == nil) != bytes.HasPrefix(file, again) {
			t.Fatalf("the header gives %v", err)
		} else if err != nil {
			return
		}
		s := NewScanner(bytes.NewReader(file), int64(len(again)), int64(len(file)))
		frame, err := s.Next()
		for ; err == nil; frame, err = s.Next() {
			again = append(binary.BigEndian.AppendUint32(again, uint32(len(frame))), frame...)
		}
		if !bytes.Equal(again, file[:s.Offset()]) || errors.Is(err, io.EOF) != (len(again) == len(file)) || cap(s.frame) > 2*MaxFrame {
			t.Errorf("read %x, stopped at %d with %v, and holds %d bytes", again, s.Offset(), err, cap(s.frame))
		}
	})
}
