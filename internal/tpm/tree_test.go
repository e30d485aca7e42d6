//go:build linux

package tpm_test

import (
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/internal/tpm/vtpm/vtpmtest"
)

func TestOtherTPMsFormNoTrees(t *testing.T) {
	machine := start(t)
	for _, answer := range [][]byte{nil, refusal(tpm2.TPMRCValue), treetpm.Message(0, []byte{1})} {
		opened := make(chan struct{})
		chip := open(t, serve(t, func(command []byte) []byte {
			select {
			case <-opened:
				if answer != nil {
					return answer
				}
			default:
			}
			return forward(machine, command)
		}))
		close(opened)
		if forms, err := chip.FormsTrees(); forms || err != nil {
			t.Errorf("after the answer %x: got %v, %v", answer, forms, err)
		}
	}
}

// The resource manager of Linux 6.1 refuses every code with the vendor bit.
func TestTreeCommandsPassAnOldKernel(t *testing.T) {
	machine := vtpmtest.Start(t)
	chip := open(t, serve(t, func(command []byte) []byte {
		if uint32(codeOf(command))&treetpm.Vendor != 0 {
			return refusal(0xb0143)
		}
		return forward(machine, command)
	}))
	if forms, err := chip.FormsTrees(); !forms || err != nil {
		t.Fatalf("got %v, %v", forms, err)
	}
	_, err := chip.BeginTree()
	check(t, err)
	if reply, err := chip.ExtendTree([32]byte{1}); err != nil || reply.Leaves != 1 {
		t.Errorf("got %+v, %v", reply, err)
	}
}
