package tpm

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"

	"example.com/dendro/internal/tpm/socket"
)

// emulator carries commands to swtpm. It connects anew for each, so that other
// programs can use the TPM in between.
type emulator struct {
	path, control string
	locality      int
	timeout       time.Duration
}

func (e *emulator) exchange(command []byte) ([]byte, error) {
	conn, err := socket.Dial(e.path, e.control, e.locality, e.timeout)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w: run as the user who owns swtpm's sockets, or give them mode=0660 and a shared group", err)
	case errors.Is(err, socket.ErrRefused):
		return nil, fmt.Errorf("%w: check that --tpm-ctrl names swtpm's --ctrl socket, and that swtpm allows this locality", err)
	case errors.Is(err, syscall.EINVAL):
		return nil, fmt.Errorf("%w: a socket's path must be shorter than 108 bytes", err)
	case err != nil:
		return nil, fmt.Errorf("%w: %w: check that swtpm is running there, and that no other program holds it", ErrUnavailable, err)
	}
	defer conn.Close()
	response, err := conn.Send(command)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("%w: check that this is swtpm's --server socket, and that no other program holds it", err)
	}
	if err != nil {
		return nil, inDoubt(err)
	}
	return response, nil
}

func (*emulator) close() error { return nil }
