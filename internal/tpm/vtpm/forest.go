//go:build linux

package vtpm

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/treebuilder"
)

const (
	// ownLocality may reset and extend the registers, and extend the history's PCR.
	ownLocality = 2
	// rcLeaf is TPM_RC_SIZE for the first parameter.
	rcLeaf = tpm2.TPMRCSize + 0x140
)

// power is what the TPM forgets when it loses power, as it does in a sleep.
type power struct {
	// tried says that a TPM2_Startup was sent, and started that one succeeded.
	tried, started bool
	// forest is nil until it is begun.
	forest *treebuilder.Forest
	// failed says that the registers may hold half a step.
	failed bool
}

// unknownHistory stands until the TPM has seen a boot. No leaves give it, so a
// guest that was running before this process fails its verdicts.
func unknownHistory() treetpm.History {
	return treetpm.History(bytes.Repeat([]byte{0xff}, len(treetpm.History{})))
}

// noteStartup clears the history when the machine boots.
//
// A boot and a wake both begin with a power cycle. The firmware runs first after either, and
// asks to clear the TPM only if it boots. Root can make the resume fail, by sleeping without
// TPM2_Shutdown, and can then clear the TPM itself. So only the first TPM2_Startup counts.
func (t *TPM) noteStartup(command, response []byte) {
	first := !t.power.tried
	if t.power.tried = true; codeOf(response) != uint32(tpm2.TPMRCSuccess) {
		return
	}
	t.power = power{tried: true, started: true}
	if clears := bytes.Equal(command[headerSize:], []byte{0, byte(tpm2.TPMSUClear)}); clears && first {
		t.history = treetpm.History{}
	} else if clears {
		t.say("the guest cleared its TPM after a resume that failed; that is no reboot, so the history stays")
	}
}

func isTreeCommand(command []byte) bool {
	return slices.Contains(treetpm.Commands(), codeOf(command)|treetpm.Vendor)
}

// treeCommand carries out a vendor command. If swtpm fails in the middle of one, the TPM
// refuses every command until it has lost power, so that nobody can quote half a step.
func (t *TPM) treeCommand(command []byte) []byte {
	code := codeOf(command) | treetpm.Vendor
	leaf, isLeaf := treetpm.ParseDigest(command[headerSize:])
	var reply treetpm.Reply
	var err error
	switch {
	case !t.power.started:
		return refusal(tpm2.TPMRCInitialize)
	case tagOf(command) != tpm2.TPMSTNoSessions:
		return refusal(tpm2.TPMRCAuthContext)
	case code == treetpm.Extend && !isLeaf:
		return refusal(rcLeaf)
	case code == treetpm.Extend:
		reply.Written, err = t.add(leaf)
	case len(command) > headerSize:
		return refusal(tpm2.TPMRCSize)
	case code == treetpm.Begin:
		err = t.begin()
	}
	if err != nil {
		t.power.failed = true
		t.say(fmt.Sprintf("the TPM refuses all commands until the guest reboots: %v", err))
		return refusal(tpm2.TPMRCFailure)
	}
	if reply.History = t.history; t.power.forest != nil {
		reply.Leaves = t.power.forest.Leaves
	}
	return treetpm.Message(uint32(tpm2.TPMRCSuccess), reply.Bytes())
}

// begin clears the registers and records the history, once after each TPM2_Startup.
// Later it does nothing, which is what locks the registers.
func (t *TPM) begin() error {
	if t.power.forest != nil {
		return nil
	}
	registers := &treebuilder.PCRs{Bank: bank{t.swtpm}, Values: make([]treebuilder.Hash, len(treetpm.Registers()))}
	for k := range registers.Values {
		if err := registers.Bank.Reset(k); err != nil {
			return err
		}
	}
	t.power.forest = &treebuilder.Forest{Registers: registers}
	return bank{t.swtpm}.extendPCR(treetpm.HistoryPCR, t.history)
}

// add is TPM_Tree_Extend. Until the forest is begun, a leaf enters only the history.
// That lets an agent finish the step that a sleep interrupted.
func (t *TPM) add(leaf treebuilder.Hash) (written [][32]byte, _ error) {
	if t.history = t.history.Add(leaf); t.power.forest == nil {
		return nil, nil
	}
	values, err := t.power.forest.Add(nil, leaf)
	for _, value := range values {
		written = append(written, value)
	}
	return written, err
}

// bank is the registers in swtpm.
type bank struct{ swtpm *emulator }

func (b bank) Reset(k int) error { return b.change(tpm2.TPMCCPCRReset, treetpm.Registers()[k], nil) }

func (b bank) Extend(k int, x treebuilder.Hash) error { return b.extendPCR(treetpm.Registers()[k], x) }

func (b bank) extendPCR(pcr int, x [32]byte) error {
	return b.change(tpm2.TPMCCPCRExtend, pcr, append([]byte{0, 0, 0, 1, 0, byte(tpm2.TPMAlgSHA256)}, x[:]...))
}

func (b bank) change(code tpm2.TPMCC, pcr int, parameters []byte) error {
	response, err := b.swtpm.send(ownLocality, authorized(code, uint32(pcr), parameters))
	if err == nil && codeOf(response) != uint32(tpm2.TPMRCSuccess) {
		err = fmt.Errorf("swtpm refused to change PCR %d: %w", pcr, tpm2.TPMRC(codeOf(response)))
	}
	return err
}

// authorized returns a command on one handle, with an empty password.
func authorized(code tpm2.TPMCC, handle uint32, parameters []byte) []byte {
	const session = "\x00\x00\x00\x09" + "\x40\x00\x00\x09" + "\x00\x00" + "\x00" + "\x00\x00" // Size, TPM_RS_PW, nonce, attributes, password.
	command := treetpm.Message(uint32(code), slices.Concat(binary.BigEndian.AppendUint32(nil, handle), []byte(session), parameters))
	binary.BigEndian.PutUint16(command, uint16(tpm2.TPMSTSessions))
	return command
}
