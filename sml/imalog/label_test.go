package imalog_test

import (
	"encoding/binary"
	"strings"
	"testing"

	"example.com/dendro/sml/imalog"
)

func TestRelabelled(t *testing.T) {
	bare, other := strings.Repeat("d", 19)+"\x00", strings.Repeat("o", 20)
	named, long := "sha256:\x00"+strings.Repeat("n", 32), "/"+strings.Repeat("x", 300)+"/sh\x00"
	for _, c := range []struct {
		template string
		fields   []string
		want     bool
	}{
		{"d-ng|n-ng|iuid|igid|imode", []string{named, "/sh\x00", "\x01\x01\x01\x00", "\x00\x00\x00\x00", "\x01\x00"}, false},
		{"d-ng|imode|n-ng", []string{named, "\x01\x00", "/sh\x00"}, false},
		{"d|n|sig", []string{bare, "/sh\x00", other}, false},
		{"n|d", []string{"/nineteen/bytes/lon\x00", other}, false},
		{"sig|n-ng|d-ng", []string{"\x03\x02\x04", "/sh\x00", named}, false},
		{"d|n|d-ng|n-ng", []string{bare, "sh\x00", named, long}, false},
		{"d-ng|n|n-ng", []string{named, "sh\x00", long}, false},
		{"dep|cg-path|d-ng|n-ng", []string{"/init\x00", "/slice\x00", named, "/sh\x00"}, false},
		{"d-ng|iuid", []string{named, "\x00\x00\x00\x00"}, false},
		{"buf|n|d", []string{bare, "/sh\x00", other}, true},
		{"buf|n-ng|d", []string{named, "/sh\x00", other}, true},
		{"n-ng|buf|d", []string{"/sh\x00", named, other}, true},
		{"d-ng|cg-path|n-ng", []string{named, "/sh\x00", "/slice\x00"}, true},
		{"n-ng|dep|d-ng|dep", []string{"/init\x00", "/slice\x00", named, "/sh\x00"}, true},
		{"d-ng|iuid|n-ng", []string{named, "/sh\x00", "\x03/good\x00"}, true},
		{"d-ng|buf", []string{named, "/sh\x00"}, true},
	} {
		for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
			r := imalog.Record{Template: c.template}
			for _, field := range c.fields {
				r.Data = append(order.AppendUint32(r.Data, uint32(len(field))), field...)
			}
			if _, err := r.Fields(); err != nil || r.Relabelled() != c.want {
				t.Errorf("%s: got %v, %v; want %v", c.template, r.Relabelled(), err, c.want)
			}
		}
	}
}
