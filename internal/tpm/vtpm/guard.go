//go:build linux

package vtpm

import (
	"encoding/binary"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
)

const (
	// headerSize covers the tag, the size and the code of a command or a response.
	headerSize = 10
	// maxCommand is what swtpm takes in one read. It would run the rest of a longer command as another.
	maxCommand = 4096
	// setLocality is swtpm's own command, which would change the locality behind the TPM's back.
	setLocality = treetpm.Vendor | 0x1000

	rcBadTag tpm2.TPMRC = 0x1e
)

func tagOf(message []byte) tpm2.TPMST { return tpm2.TPMST(binary.BigEndian.Uint16(message)) }
func codeOf(message []byte) uint32    { return binary.BigEndian.Uint32(message[6:]) }

// guard returns the code with which to refuse a command, or success. It passes only
// what swtpm will read as one command, with the same code and handle that it saw itself.
// It does not look at the locality, which a guest's kernel can choose.
func guard(command []byte) tpm2.TPMRC {
	switch {
	case len(command) < headerSize:
		return tpm2.TPMRCCommandSize
	case tagOf(command) != tpm2.TPMSTNoSessions && tagOf(command) != tpm2.TPMSTSessions:
		// After other bytes, swtpm looks for a locality and a command further on.
		return rcBadTag
	case len(command) > maxCommand || uint32(len(command)) != binary.BigEndian.Uint32(command[2:]):
		return tpm2.TPMRCCommandSize
	}
	body := command[headerSize:]
	switch tpm2.TPMCC(codeOf(command)) {
	case setLocality:
		return tpm2.TPMRCCommandCode
	case tpm2.TPMCCPCRExtend, tpm2.TPMCCPCREvent, tpm2.TPMCCPCRReset, tpm2.TPMCCEventSequenceComplete, tpm2.TPMCCPCRSetAuthValue:
		if startsWithGuardedPCR(body) {
			return tpm2.TPMRCLocality
		}
	case tpm2.TPMCCPCRSetAuthPolicy: // The PCR is its last parameter.
		if startsWithGuardedPCR(body[max(len(body)-4, 0):]) {
			return tpm2.TPMRCLocality
		}
	case tpm2.TPMCCPCRAllocate:
		if tagOf(command) != tpm2.TPMSTSessions || !keepsGuardedPCRs(body) {
			return tpm2.TPMRCPCR
		}
	}
	return tpm2.TPMRCSuccess
}

func guardedPCRs() []int { return append(treetpm.Registers(), treetpm.HistoryPCR) }

func startsWithGuardedPCR(b []byte) bool {
	return len(b) >= 4 && slices.Contains(guardedPCRs(), int(binary.BigEndian.Uint32(b)))
}

// keepsGuardedPCRs reports whether the body of a TPM2_PCR_Allocate leaves those PCRs
// in the SHA-256 bank. A bank that the command does not list stays as it is.
func keepsGuardedPCRs(body []byte) bool {
	const sessions = 8 // After the handle, and the size of the sessions.
	if len(body) < sessions {
		return false
	}
	selections := sessions + uint64(binary.BigEndian.Uint32(body[4:])) + 4 // After their number.
	if selections > uint64(len(body)) {
		return false
	}
	for rest := body[selections:]; len(rest) > 0; {
		if len(rest) < 3 || len(rest) < 3+int(rest[2]) {
			return false
		}
		bank, bitmap := tpm2.TPMAlgID(binary.BigEndian.Uint16(rest)), rest[3:3+int(rest[2])]
		dropped := func(pcr int) bool { return pcr/8 >= len(bitmap) || bitmap[pcr/8]>>(pcr%8)&1 == 0 }
		if bank == tpm2.TPMAlgSHA256 && slices.ContainsFunc(guardedPCRs(), dropped) {
			return false
		}
		rest = rest[3+len(bitmap):]
	}
	return true
}
