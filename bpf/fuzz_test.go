//go:build linux

package bpf

import (
	"reflect"
	"slices"
	"strings"
	"testing"
)

// An event has an absolute name, and keeps nothing of the ring's memory.
func FuzzParseEvent(f *testing.F) {
	f.Add(raw(0, 4, "/x\x00"))
	f.Add(raw(Deleted, 6, "/x (deleted)\x00"))
	f.Add(raw(Script, -1, "x\x00a\x00"))
	f.Add(raw(partial, -1, "\x00x\x00a\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		ring := slices.Clone(data)
		e, err := ParseEvent(ring)
		if err != nil {
			return
		}
		if !strings.HasPrefix(e.Name, "/") || strings.Contains(e.Name, "\x00") || (e.Algorithm == "") != (len(e.Digest) == 0) {
			t.Errorf("got %+v", e)
		}
		clear(ring)
		if again, _ := ParseEvent(data); !reflect.DeepEqual(e, again) {
			t.Errorf("%+v changed with the ring to %+v", again, e)
		}
	})
}
