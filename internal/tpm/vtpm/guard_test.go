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

func resized(command []byte) []byte {
	binary.BigEndian.PutUint32(command[2:], uint32(len(command)))
	return command
}

// sequenceInto completes the event sequence with the first transient handle.
func sequenceInto(pcr uint32) []byte {
	password := authorized(0, 0, nil)[headerSize+8:]
	return resized(slices.Concat(authorized(tpm2.TPMCCEventSequenceComplete, pcr, nil)[:headerSize+4], u32(0x80000000, 18), password, password, []byte{0, 0}))
}

func changesOf(pcr uint32) [][]byte {
	return [][]byte{
		authorized(tpm2.TPMCCPCRExtend, pcr, extension()),
		authorized(tpm2.TPMCCPCREvent, pcr, []byte{0, 1, 'x'}),
		authorized(tpm2.TPMCCPCRReset, pcr, nil),
		sequenceInto(pcr),
		authorized(tpm2.TPMCCPCRSetAuthValue, pcr, []byte{0, 1, 'x'}),
		authorized(tpm2.TPMCCPCRSetAuthPolicy, uint32(tpm2.TPMRHPlatform), append([]byte{0, 0, 0, 0x10}, u32(pcr)...)),
	}
}

func allocation(selections ...[]byte) []byte {
	return authorized(tpm2.TPMCCPCRAllocate, uint32(tpm2.TPMRHPlatform), append(u32(uint32(len(selections))), slices.Concat(selections...)...))
}

func (r *rig) startSequence() {
	r.want(0, treetpm.Message(uint32(tpm2.TPMCCHashSequenceStart), []byte{0, 0, 0, 0x10}))
}

// smuggled returns writes that hide a reset of a register, with the codes that refuse them.
func smuggled() map[string]tpm2.TPMRC {
	reset, harmless := authorized(tpm2.TPMCCPCRReset, 21, nil), treetpm.Message(uint32(tpm2.TPMCCGetRandom), []byte{0, 1})
	writes := map[string]tpm2.TPMRC{
		string(slices.Concat(harmless, reset)): tpm2.TPMRCCommandSize,
		string(reset[:headerSize+2]):           tpm2.TPMRCCommandSize,
		string(reset[:6]):                      tpm2.TPMRCCommandSize,
		string(slices.Concat(u32(8), []byte{2}, u32(uint32(len(reset))), reset)): rcBadTag, // The simulator's framing.
		string(treetpm.Message(setLocality, []byte{2})):                          tpm2.TPMRCCommandCode,
	}
	for _, padding := range []int{0, 9} { // swtpm's buffer has room for that framing too.
		writes[string(resized(slices.Concat(harmless, make([]byte, maxCommand+padding-len(harmless)), reset)))] = tpm2.TPMRCCommandSize
	}
	return writes
}

func TestNothingTouchesTheGuardedPCRs(t *testing.T) {
	r := newRig(t)
	r.tree(treetpm.Begin)
	r.add([32]byte{1})
	r.startSequence()
	before := r.guarded()
	for locality := range byte(5) {
		r.control(chooseLocality, locality)
		for pcr := uint32(19); pcr <= 22; pcr++ {
			for _, command := range changesOf(pcr) {
				r.want(tpm2.TPMRCLocality, command)
			}
		}
		for write, rc := range smuggled() {
			r.want(rc, []byte(write))
		}
		// A response that was left over would be taken for this one's.
		if r.tree(treetpm.Read); !bytes.Equal(r.guarded(), before) {
			t.Fatalf("locality %d has changed the PCRs", locality)
		}
	}
}

func TestOtherPCRsWorkAtTheGuestsLocality(t *testing.T) {
	r := newRig(t)
	r.tree(treetpm.Begin)
	r.startSequence()
	for _, command := range changesOf(23)[:4] {
		r.want(0, command)
	}
	for locality, rc := range []tpm2.TPMRC{tpm2.TPMRCLocality, tpm2.TPMRCLocality, 0, 0} {
		r.control(chooseLocality, byte(locality))
		r.add([32]byte{1})
		r.want(rc, authorized(tpm2.TPMCCPCRExtend, 18, extension()))
	}
	r.control(chooseLocality, 0)
	if r.control(chooseLocality, 9) == controlDone {
		t.Error("there is a locality 9")
	}
	r.want(tpm2.TPMRCLocality, authorized(tpm2.TPMCCPCRExtend, 18, extension()))
}

func TestTheLongestCommandIsOneCommand(t *testing.T) {
	r := newRig(t)
	r.want(tpm2.TPMRCSize, treetpm.Message(uint32(tpm2.TPMCCGetRandom), make([]byte, maxCommand-headerSize)))
	r.want(0, treetpm.Message(uint32(tpm2.TPMCCReadClock), nil))
}

func TestAllocationKeepsTheGuardedPCRs(t *testing.T) {
	r := newRig(t)
	sha1, whole := []byte{0, 4, 3, 0, 0, 0}, []byte{0, 0x0b, 3, 0xff, 0xff, 0xff}
	for _, last := range []byte{0, 0xf7, 0xef, 0xdf, 0xbf} {
		r.want(tpm2.TPMRCPCR, allocation(sha1, whole, []byte{0, 0x0b, 3, 0xff, 0xff, last}))
	}
	r.want(tpm2.TPMRCPCR, allocation([]byte{0, 0x0b, 2, 0xff, 0xff}))
	r.want(tpm2.TPMRCPCR, allocation(whole[:5]))
	r.want(0, allocation(sha1, whole))
}

// FuzzGuest sends anything to a real swtpm, at the locality that could change the registers.
func FuzzGuest(f *testing.F) {
	for _, command := range slices.Concat(changesOf(20), changesOf(23), [][]byte{
		allocation([]byte{0, 0x0b, 3, 0xff, 0xff, 0xff}), startup(tpm2.TPMSUClear), shutdown(tpm2.TPMSUState), treetpm.Message(treetpm.Begin, nil),
		treetpm.Message(treetpm.Extend, treetpm.AppendDigest(nil, [32]byte{})), capabilities(tpm2.TPMCapCommands, treetpm.Begin, 1), capabilities(tpm2.TPMCapTPMProperties, 0x129, 3),
	}) {
		f.Add(command, true)
	}
	for write := range smuggled() {
		f.Add([]byte(write), false)
	}
	shared := newRig(f)
	shared.control(chooseLocality, ownLocality)
	shared.tree(treetpm.Begin)
	f.Fuzz(func(t *testing.T, command []byte, resize bool) {
		if resize && len(command) >= headerSize {
			command = resized(slices.Clone(command))
		}
		r := *shared
		r.TB = t
		before, leaves := r.guarded(), r.add([32]byte{}).Leaves
		after := r.guarded()
		if bytes.Equal(before, after) {
			t.Fatal("an earlier input has stopped the forest")
		}
		response, err := r.tpm.execute(command)
		if err != nil || len(response) < headerSize || int(binary.BigEndian.Uint32(response[2:])) != len(response) {
			t.Fatalf("got %x, %v", response, err)
		}
		if now := r.tree(treetpm.Read).Leaves; now != leaves+1 && (now != leaves || !bytes.Equal(r.guarded(), after)) {
			t.Errorf("the forest went from %d leaves to %d, and the PCRs from %x to %x", leaves, now, after, r.guarded())
		}
	})
}
