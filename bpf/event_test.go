//go:build linux

package bpf

import (
	"encoding/binary"
	"testing"

	"github.com/cilium/ebpf"
)

func raw(flags Flags, algorithm int32, name string) []byte {
	b := make([]byte, headerSize)
	binary.NativeEndian.PutUint32(b[40:], uint32(flags))
	binary.NativeEndian.PutUint32(b[44:], uint32(algorithm))
	return append(b, name...)
}

func TestNames(t *testing.T) {
	for _, c := range []struct {
		flags      Flags
		name, want string
	}{
		{0, "/usr/bin/ls\x00what d_path left behind", "/usr/bin/ls"},
		{Deleted, "/tmp/x (deleted)\x00", "/tmp/x"},
		{0, "/tmp/x (deleted)\x00", "/tmp/x (deleted)"},
		{Pseudo, "/memfd:x (deleted)\x00", "/memfd:x"},
		{0, "\x00ls\x00bin\x00usr\x00", "/usr/bin/ls"},
		{Script, "./run\x00a\xff\x00home\x00", "/home/a\xff/./run"},
		{Script, "run\x00", "/run"},
		{partial, "\x00x\x00deep\x00", "/.../deep/x"},
	} {
		if e, err := ParseEvent(raw(c.flags, -1, c.name)); err != nil || e.Name != c.want {
			t.Errorf("%q: got %q, %v; want %q", c.name, e.Name, err, c.want)
		}
	}
}

func TestDigestHasItsAlgorithmsSize(t *testing.T) {
	for number, want := range map[int32]int{-95: 0, 2: 20, 3: 0, 4: 32, 6: 64, 99: 0} {
		if e, _ := ParseEvent(raw(0, number, "/x\x00")); len(e.Digest) != want || (e.Algorithm == "") != (want == 0) {
			t.Errorf("algorithm %d: got %q with %d bytes, want %d", number, e.Algorithm, len(e.Digest), want)
		}
	}
}

// The objects are only read here. The guest tests load them.
func TestLayoutIsThatOfTheObjects(t *testing.T) {
	e, _ := ParseEvent(raw(0, -1, "\x00x\x00"))
	for _, load := range []func() (*ebpf.CollectionSpec, error){loadLsm, loadTracepoint} {
		spec, err := load()
		if err != nil {
			t.Fatal(err)
		}
		if size := spec.Maps["seen"].KeySize; int(size) != len(e.key) {
			t.Errorf("the programs' key has %d bytes, and ours %d", size, len(e.key))
		}
	}
}
