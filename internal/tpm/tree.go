package tpm

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
)

// rcNotListed is how Linux's resource manager refuses a command that it did not find in the TPM's list.
const rcNotListed = 11<<16 | tpm2.TPMRCCommandCode

// FormsTrees reports whether the TPM lists the commands of dendro-vtpm.
func (t *TPM) FormsTrees() (bool, error) {
	want := treetpm.Commands()
	data, err := t.capability(tpm2.TPMCapCommands, want[0], uint32(len(want)))
	if errors.Is(err, ErrUnavailable) {
		return false, fmt.Errorf("list the TPM's vendor commands: %w", err)
	} else if err != nil {
		return false, nil // However another TPM takes this rare question, it must not stop the agent.
	}
	list, err := data.Command()
	if err != nil {
		return false, nil
	}
	return slices.EqualFunc(list.CommandAttributes, want, func(got tpm2.TPMACC, code uint32) bool {
		return got.V && got.CommandIndex == uint16(code)
	}), nil
}

// BeginTree begins the TPM's own forest, unless that has happened since the TPM started.
func (t *TPM) BeginTree() (treetpm.Reply, error) { return t.treeCommand("begin", treetpm.Begin, nil) }

// ReadTree says how far the TPM's own forest has got.
func (t *TPM) ReadTree() (treetpm.Reply, error) { return t.treeCommand("read", treetpm.Read, nil) }

// ExtendTree is the paper's TPM_Tree_Extend.
func (t *TPM) ExtendTree(leaf [32]byte) (treetpm.Reply, error) {
	return t.treeCommand("extend", treetpm.Extend, treetpm.AppendDigest(nil, leaf))
}

func (t *TPM) treeCommand(verb string, code uint32, parameters []byte) (reply treetpm.Reply, err error) {
	if t.shortCodes {
		code &^= treetpm.Vendor
	}
	response, err := t.link.Send(treetpm.Message(code, parameters))
	if err == nil {
		switch rc := tpm2.TPMRC(commandCode(response)); {
		case rc == rcNotListed && !t.shortCodes:
			t.shortCodes = true
			return t.treeCommand(verb, code, parameters)
		case rc != tpm2.TPMRCSuccess:
			err = rc
		default:
			reply, err = treetpm.ParseReply(response[codeOffset+4:])
		}
	}
	if err != nil {
		return reply, fmt.Errorf("%s the TPM's own forest: %w", verb, err)
	}
	return reply, nil
}
