package tpm

import (
	"io"
	"time"
)

// SetTimeout shortens the waits of a TPM on a socket.
func (t *TPM) SetTimeout(d time.Duration) {
	t.link.timeout = d
	t.link.carrier.(*emulator).timeout = d
}

// OverDevice returns a TPM whose device is whatever open returns.
func OverDevice(open func(string) (io.ReadWriteCloser, error)) *TPM {
	return &TPM{link: &link{carrier: &device{open: open}, timeout: defaultTimeout}}
}
