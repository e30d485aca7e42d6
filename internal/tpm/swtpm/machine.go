package swtpm

import (
	"fmt"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm/socket"
)

// Extend extends a PCR of the SHA-256 bank, as another program would.
func (t *TPM) Extend(pcr int, x [32]byte) error {
	return t.turn(func(conn *socket.Conn) error {
		return extend(conn, pcr, nil, x[:])
	})
}

// Reset resets a PCR, as another program would.
func (t *TPM) Reset(pcr int) error {
	return t.turn(func(conn *socket.Conn) error {
		if _, err := (tpm2.PCRReset{PCRHandle: pcrHandle(pcr)}).Execute(conn); err != nil {
			return fmt.Errorf("reset PCR %d: %w", pcr, err)
		}
		return nil
	})
}

// ChangePassword changes the password of a hierarchy, as its administrator would.
func (t *TPM) ChangePassword(hierarchy tpm2.TPMHandle, from, to string) error {
	return t.turn(func(conn *socket.Conn) error {
		_, err := tpm2.HierarchyChangeAuth{
			AuthHandle: tpm2.AuthHandle{Handle: hierarchy, Auth: tpm2.PasswordAuth([]byte(from))},
			NewAuth:    tpm2.TPM2BAuth{Buffer: []byte(to)},
		}.Execute(conn)
		return err
	})
}

// Suspend does what suspend to RAM and waking do. PCRs 0 to 15 survive, the
// others and all loaded keys do not, and the restart count grows by one.
func (t *TPM) Suspend() error { return t.cyclePower(tpm2.TPMSUState) }

// Reboot returns every PCR to its initial value. The reset count grows by one.
func (t *TPM) Reboot() error { return t.cyclePower(tpm2.TPMSUClear) }

func (t *TPM) cyclePower(kind tpm2.TPMSU) error {
	return t.turn(func(conn *socket.Conn) error {
		if _, err := (tpm2.Shutdown{ShutdownType: kind}).Execute(conn); err != nil {
			return fmt.Errorf("shut the TPM down: %w", err)
		}
		if err := conn.Init(); err != nil {
			return fmt.Errorf("power the TPM on: %w", err)
		}
		if _, err := (tpm2.Startup{StartupType: kind}).Execute(conn); err != nil {
			return fmt.Errorf("start the TPM up: %w", err)
		}
		return nil
	})
}

// extend extends a PCR in each bank whose digest is not nil.
func extend(conn *socket.Conn, pcr int, sha1, sha256 []byte) error {
	command := tpm2.PCRExtend{PCRHandle: pcrHandle(pcr)}
	for _, digest := range []tpm2.TPMTHA{{HashAlg: tpm2.TPMAlgSHA1, Digest: sha1}, {HashAlg: tpm2.TPMAlgSHA256, Digest: sha256}} {
		if digest.Digest != nil {
			command.Digests.Digests = append(command.Digests.Digests, digest)
		}
	}
	if _, err := command.Execute(conn); err != nil {
		return fmt.Errorf("extend PCR %d: %w", pcr, err)
	}
	return nil
}

func pcrHandle(pcr int) tpm2.AuthHandle {
	return tpm2.AuthHandle{Handle: tpm2.TPMHandle(pcr), Auth: tpm2.PasswordAuth(nil)}
}
