package swtpm

import (
	"bytes"
	"crypto"
	"fmt"

	"github.com/google/go-attestation/attest"

	"example.com/dendro/internal/tpm/socket"
	"example.com/dendro/sml/imalog"
)

// eventNoAction is EV_NO_ACTION, which firmware logs without extending.
const eventNoAction = 3

// PlayFirmware extends the SHA-1 and SHA-256 banks with the events of a
// firmware log, as read from binary_bios_measurements.
func (t *TPM) PlayFirmware(eventLog []byte) error {
	log, err := attest.ParseEventLog(eventLog)
	if err != nil {
		return fmt.Errorf("read the firmware log: %w", err)
	}
	// Both lists have every event, with no digest where the log lacks the bank.
	sha1, sha256 := log.Events(attest.HashSHA1), log.Events(attest.HashSHA256)
	return t.turn(func(conn *socket.Conn) error {
		for i, event := range sha256 {
			if event.Type == eventNoAction {
				locality, found := bytes.CutPrefix(event.Data, []byte("StartupLocality\x00"))
				if found && len(locality) == 1 && locality[0] != 0 {
					return fmt.Errorf("firmware event %d: the recorded TPM started at locality %d and this one at 0, so PCR 0 cannot match", i, locality[0])
				}
				continue
			}
			if err := extend(conn, event.Index, sha1[i].Digest, event.Digest); err != nil {
				return fmt.Errorf("firmware event %d: %w", i, err)
			}
		}
		return nil
	})
}

// recordsPerTurn keeps a long log from shutting an agent out for long.
const recordsPerTurn = 1024

// PlayIMA extends the SHA-1 and SHA-256 banks with records, as the kernel would.
func (t *TPM) PlayIMA(records ...imalog.Record) error {
	for first := 0; first < len(records); first += recordsPerTurn {
		err := t.turn(func(conn *socket.Conn) error {
			for i := first; i < min(first+recordsPerTurn, len(records)); i++ {
				record := records[i]
				sha1 := record.AppendExtension(nil, crypto.SHA1, imalog.Native)
				sha256 := record.AppendExtension(nil, crypto.SHA256, imalog.Native)
				if err := extend(conn, int(record.PCR), sha1, sha256); err != nil {
					return fmt.Errorf("IMA record %d: %w", i, err)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
