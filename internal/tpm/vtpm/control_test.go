//go:build linux

package vtpm

import (
	"bytes"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
)

func TestOnlyWhatQEMUNeedsIsOffered(t *testing.T) {
	if got := newRig(t).control(getCapability); got != string(u32(0, 0x34af)) {
		t.Errorf("got the capabilities %x", got)
	}
	for name, request := range map[string][]byte{
		"hash start": {0x06}, "hash data": {0x07, 0, 0, 0, 1, 'x'}, "hash end": {0x08},
		"store the state": {0x0a}, "get the state": append([]byte{0x0c}, u32(1, 2, 0)...), "set the state": append([]byte{0x0d}, u32(0, 2, 0)...),
		"a second data channel": {setDataChannel}, "no locality": {chooseLocality}, "unknown": {0x7f},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.tree(treetpm.Begin)
			r.add([32]byte{1})
			before := r.guarded()
			if got := r.control(request[0], request[1:]...); got != controlRefused {
				t.Fatalf("got %x", got)
			}
			if err := <-r.ended; err == nil || !strings.Contains(err.Error(), "not offered") || !bytes.Equal(r.guarded(), before) {
				t.Errorf("got %v and the PCRs %x", err, r.guarded())
			}
		})
	}
}

func TestCancelAndLocalityCannotSplitAStep(t *testing.T) {
	r, calm := newRig(t), newRig(t)
	r.tree(treetpm.Begin)
	calm.tree(treetpm.Begin)
	var group sync.WaitGroup
	group.Go(func() {
		for i := range 200 {
			r.control(cancelCommand)
			r.control(chooseLocality, byte(i%5))
		}
	})
	for i := range 100 {
		r.add([32]byte{byte(i)})
	}
	group.Wait()
	for i := range 100 {
		calm.add([32]byte{byte(i)})
	}
	if !bytes.Equal(r.guarded(), calm.guarded()) {
		t.Errorf("got %x, want %x", r.guarded(), calm.guarded())
	}
}

func TestTheGuestLosesItsTPMWithSwtpm(t *testing.T) {
	r := newRig(t)
	r.must(r.tpm.Close())
	if _, err := r.Send(treetpm.Message(uint32(tpm2.TPMCCReadClock), nil)); err == nil {
		t.Error("there was an answer")
	}
	if err := <-r.ended; err == nil || !strings.Contains(err.Error(), "swtpm does not answer") {
		t.Errorf("got %v", err)
	}
}
