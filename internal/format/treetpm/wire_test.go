package treetpm

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

// A host and its guests are upgraded apart, so these bytes never change.
func TestWireFormat(t *testing.T) {
	digest := func(first string) string { return "0020" + first + strings.Repeat("00", 31) }
	reply := Reply{Leaves: 2, History: History{7}, Written: [][32]byte{{8}, {9}}}
	for want, got := range map[string][]byte{
		"80010000002c2000d7e0" + digest("05"): Message(Extend, AppendDigest(nil, [32]byte{5})),
		"80010000000a2000d7e1":                Message(Begin, nil),
		"80010000000a2000d7e2":                Message(Read, nil),
		"0000000000000002" + digest("07") + "00000002" + digest("08") + digest("09"): reply.Bytes(),
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func FuzzParseReply(f *testing.F) {
	whole := Reply{Leaves: 2, Written: [][32]byte{{8}, {9}}}.Bytes()
	f.Add(whole)
	f.Add(whole[:len(whole)-1])
	f.Add(bytes.Replace(whole, []byte{0x20, 9}, []byte{0x21, 9}, 1))
	f.Add(Reply{}.Bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		if r, err := ParseReply(b); err == nil && !bytes.Equal(r.Bytes(), b) {
			t.Errorf("%x reads as %+v", b, r)
		}
	})
}
