package swtpm

import (
	"crypto"
	"fmt"

	"example.com/dendro/internal/tpm/socket"
	"example.com/dendro/sml/imalog"
)

// recordsPerTurn keeps a long log from shutting an agent out for long.
const recordsPerTurn = 1024

// PlayIMA extends the SHA-1 and SHA-256 banks with records, as the kernel would.
func (t *TPM) PlayIMA(records ...imalog.Record) error {
	return t.playIMA(records, imalog.Native)
}

// PlayIMAPadded is PlayIMA for an old kernel, which pads the SHA-1 template
// hash to fill the SHA-256 bank.
func (t *TPM) PlayIMAPadded(records ...imalog.Record) error {
	return t.playIMA(records, imalog.Padded)
}

func (t *TPM) playIMA(records []imalog.Record, padding imalog.Padding) error {
	for first := 0; first < len(records); first += recordsPerTurn {
		err := t.turn(func(conn *socket.Conn) error {
			for i := first; i < min(first+recordsPerTurn, len(records)); i++ {
				record := records[i]
				sha1 := record.AppendExtension(nil, crypto.SHA1, imalog.Native)
				sha256 := record.AppendExtension(nil, crypto.SHA256, padding)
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
