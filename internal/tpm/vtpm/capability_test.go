//go:build linux

package vtpm

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
)

func capabilities(kind tpm2.TPMCap, first, count uint32) []byte {
	return treetpm.Message(uint32(tpm2.TPMCCGetCapability), u32(uint32(kind), first, count))
}

func TestTheCommandsAreListed(t *testing.T) {
	r := newRig(t)
	counts := r.want(0, capabilities(tpm2.TPMCapTPMProperties, uint32(tpm2.TPMPTTotalCommands), 3))[itemsAt:]
	total, library, vendor := binary.BigEndian.Uint32(counts[4:]), binary.BigEndian.Uint32(counts[12:]), binary.BigEndian.Uint32(counts[20:])
	if total != library+vendor || vendor < 3 {
		t.Errorf("got %d commands, of which %d are the library's and %d the vendor's", total, library, vendor)
	}
	// Linux asks like this.
	whole := r.want(0, capabilities(tpm2.TPMCapCommands, 0x11f, total))
	if whole[moreAt] != 0 || binary.BigEndian.Uint32(whole[countAt:]) != total || !bytes.HasSuffix(whole, u32(treetpm.Commands()...)) {
		t.Fatalf("got %x", whole)
	}
	for _, page := range []uint32{1, 2, 7, total - 3, total - 1, 1000} {
		var list []byte
		for first, more := uint32(0), true; more; {
			reply := r.want(0, capabilities(tpm2.TPMCapCommands, first, page))
			if len(reply) == itemsAt || len(reply) > itemsAt+4*int(page) {
				t.Fatalf("%d from %#x: got %x", page, first, reply)
			}
			list, more = append(list, reply[itemsAt:]...), reply[moreAt] != 0
			first = binary.BigEndian.Uint32(list[len(list)-4:])&(treetpm.Vendor|0xffff) + 1
		}
		if !bytes.Equal(list, whole[itemsAt:]) {
			t.Errorf("in pages of %d: got %x", page, list)
		}
	}
}

func TestAllElsePassesUnchanged(t *testing.T) {
	r := newRig(t)
	for _, command := range [][]byte{
		capabilities(tpm2.TPMCapTPMProperties, 0x100, 0x20), capabilities(tpm2.TPMCapAlgs, 0, 100), capabilities(99, 0, 1),
		treetpm.Message(uint32(tpm2.TPMCCGetCapability), nil), treetpm.Message(treetpm.Read+1, nil),
		authorized(tpm2.TPMCCPCRReset, 0, nil), authorized(tpm2.TPMCCPCRReset, 16, nil),
	} {
		got, err := r.Send(command)
		r.must(err)
		r.tpm.mu.Lock()
		want, err := r.tpm.swtpm.send(0, command)
		r.tpm.mu.Unlock()
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%x: got %x, want %x, %v", command, got, want, err)
		}
	}
}

func TestASignedListStaysValid(t *testing.T) {
	r := newRig(t)
	audit := tpm2.HMAC(tpm2.TPMAlgSHA256, 16, tpm2.Audit())
	_, err := tpm2.GetCapability{Capability: tpm2.TPMCapTPMProperties, Property: uint32(tpm2.TPMPTTotalCommands), PropertyCount: 1}.Execute(r, audit)
	r.must(err)
}
