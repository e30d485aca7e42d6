package tpm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/google/go-tpm/tpm2"
)

// A carrier takes one command to the TPM, at most once, and returns a response
// that has at least a whole header. It makes no copy of the command, which may
// hold a secret.
type carrier interface {
	exchange(command []byte) ([]byte, error)
	close() error
}

// link is the transport under go-tpm. It repeats a command only when the TPM
// has answered that it did not complete it.
type link struct {
	carrier carrier // nil once closed
	before  func(tpm2.TPMCC) error
	timeout time.Duration
}

const (
	codeOffset = 6      // of the command code or response code in a header
	tagTPM12   = 0x00c4 // starts every response of a TPM 1.2
	maxPause   = 250 * time.Millisecond
)

// Send implements go-tpm's transport.TPM.
func (l *link) Send(command []byte) ([]byte, error) {
	if l.carrier == nil {
		return nil, fs.ErrClosed
	}
	if l.before != nil {
		if err := l.before(commandCode(command)); err != nil {
			return nil, err
		}
	}
	deadline := time.Now().Add(l.timeout)
	for pause := time.Millisecond; ; pause = min(2*pause, maxPause) {
		response, err := l.carrier.exchange(command)
		if err != nil {
			return nil, err
		}
		if binary.BigEndian.Uint16(response) == tagTPM12 {
			return nil, errors.New("this is a TPM 1.2, and dendro needs 2.0: switch it in the firmware setup, or start swtpm with --tpm2")
		}
		switch code := tpm2.TPMRC(binary.BigEndian.Uint32(response[codeOffset:])); code {
		case tpm2.TPMRCRetry, tpm2.TPMRCYielded, tpm2.TPMRCTesting:
			if time.Now().After(deadline) {
				return nil, fmt.Errorf("%w: still busy after %v: %w", ErrUnavailable, l.timeout, code)
			}
			time.Sleep(pause)
		case tpm2.TPMRCInitialize, tpm2.TPMRCFailure:
			return nil, fmt.Errorf("%w: it has failed or was not started up (reboot, or start swtpm with --flags not-need-init,startup-clear): %w", ErrUnavailable, code)
		case tpm2.TPMRCCanceled, tpm2.TPMRCNVRate, tpm2.TPMRCNVUnavailable:
			return nil, fmt.Errorf("%w: %w", ErrUnavailable, code)
		default:
			return response, nil
		}
	}
}

func commandCode(command []byte) tpm2.TPMCC {
	return tpm2.TPMCC(binary.BigEndian.Uint32(command[codeOffset:]))
}

func (l *link) close() error {
	if l.carrier == nil {
		return nil
	}
	err := l.carrier.close()
	l.carrier = nil
	return err
}

// inDoubt describes the loss of a command or of its response.
func inDoubt(err error) error {
	return fmt.Errorf("%w, and %w: %w", ErrUnavailable, ErrInDoubt, err)
}
