package tpm

import (
	"io"
	"time"
)

// SetPatience shortens the waits of a TPM on a socket.
func (t *TPM) SetPatience(d time.Duration) {
	t.link.patience = d
	t.link.carrier.(*emulator).timeout = d
}

// OverDevice returns a TPM whose device is whatever open returns.
func OverDevice(open func(string) (io.ReadWriteCloser, error)) *TPM {
	return &TPM{link: &link{carrier: &device{open: open}, patience: defaultPatience}}
}
