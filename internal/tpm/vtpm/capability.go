//go:build linux

package vtpm

import (
	"encoding/binary"
	"slices"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
)

// The places in the parameters of a response to TPM2_GetCapability.
const (
	moreAt  = 0
	countAt = 5
	itemsAt = 9
)

// listTreeCommands adds the vendor commands to swtpm's response to TPM2_GetCapability.
// Linux reads the number of commands and then their list, and its resource manager
// refuses any other. A response with a session is signed, and so stays as it is.
func listTreeCommands(command, response []byte) []byte {
	request, reply := command[headerSize:], slices.Clone(response[headerSize:])
	if tagOf(command) != tpm2.TPMSTNoSessions || len(request) != 12 || len(reply) < itemsAt {
		return response
	}
	switch tpm2.TPMCap(binary.BigEndian.Uint32(request)) {
	case tpm2.TPMCapCommands:
		reply = appendCommands(reply, binary.BigEndian.Uint32(request[4:]), binary.BigEndian.Uint32(request[8:]))
	case tpm2.TPMCapTPMProperties:
		for item := reply[itemsAt:]; len(item) >= 8; item = item[8:] {
			if property := tpm2.TPMPT(binary.BigEndian.Uint32(item)); property == tpm2.TPMPTTotalCommands || property == tpm2.TPMPTVendorCommands {
				binary.BigEndian.PutUint32(item[4:], binary.BigEndian.Uint32(item[4:])+uint32(len(treetpm.Commands())))
			}
		}
	}
	return treetpm.Message(codeOf(response), reply)
}

// appendCommands goes on with a list that starts at the code first, and may have limit entries.
func appendCommands(reply []byte, first, limit uint32) []byte {
	for _, code := range treetpm.Commands() {
		switch count := binary.BigEndian.Uint32(reply[countAt:]); {
		case code < first || reply[moreAt] != 0:
		case count >= limit:
			reply[moreAt] = 1
		default:
			binary.BigEndian.PutUint32(reply[countAt:], count+1)
			reply = binary.BigEndian.AppendUint32(reply, code)
		}
	}
	return reply
}
