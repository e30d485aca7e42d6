package tpm

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/internal/tpm/socket"
)

// device carries commands to a Linux TPM device. The kernel's resource manager
// ties loaded keys to a descriptor, so that stays open. It also loads and saves
// those keys around each command on it, so commands that need no key have
// another descriptor.
type device struct {
	path         string
	open         func(path string) (io.ReadWriteCloser, error)
	keyed, plain descriptor
}

type descriptor struct {
	file io.ReadWriteCloser // nil before the first command and after a failure
}

// descriptorFor returns an open descriptor that suits the command.
func (d *device) descriptorFor(command []byte) (*descriptor, error) {
	own, other := &d.keyed, &d.plain
	switch commandCode(command) &^ treetpm.Vendor {
	case tpm2.TPMCCPCRExtend, tpm2.TPMCCPCRReset, tpm2.TPMCCPCRRead, tpm2.TPMCCReadClock, tpm2.TPMCCHash, tpm2.TPMCC(treetpm.Extend &^ treetpm.Vendor):
		own, other = other, own
	}
	if own.file != nil {
		return own, nil
	}
	file, err := d.open(d.path)
	if errors.Is(err, syscall.EBUSY) && other.file != nil {
		return other, nil // /dev/tpm0 opens only once, and swaps nothing.
	} else if err != nil {
		return nil, explainOpen(err)
	}
	own.file = file
	return own, nil
}

func (d *device) exchange(command []byte) ([]byte, error) {
	for reopened := false; ; reopened = true {
		to, err := d.descriptorFor(command)
		if err != nil {
			return nil, err
		}
		if _, err = to.file.Write(command); err == nil {
			var response []byte
			if response, err = socket.ReadResponse(to.file); err == nil {
				return response, nil
			}
			_ = to.close()
			return nil, inDoubt(err)
		}
		_ = to.close()
		// The kernel gives these two before it passes anything on: the chip is
		// gone or asleep, or an earlier response is in the way.
		if !errors.Is(err, syscall.EPIPE) && !errors.Is(err, syscall.EBUSY) {
			return nil, inDoubt(err)
		}
		if reopened {
			return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
	}
}

func (d *device) close() error { return errors.Join(d.keyed.close(), d.plain.close()) }

func (d *descriptor) close() error {
	if d.file == nil {
		return nil
	}
	err := d.file.Close()
	d.file = nil
	return err
}

var errNotDevice = errors.New("not a TPM device: give --tpm /dev/tpmrm0, or --tpm unix:SOCKET for swtpm")

// openDevice opens path in blocking mode, which os.OpenFile would not. A write
// then runs the whole command within the driver's own time limits, whereas a
// non-blocking read that comes early looks like the end of a file. os.File
// retries after EINTR.
func openDevice(path string) (io.ReadWriteCloser, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.Mode()&fs.ModeCharDevice == 0 {
		return nil, errNotDevice
	}
	for {
		fd, err := syscall.Open(path, syscall.O_RDWR|syscall.O_CLOEXEC|syscall.O_NOCTTY, 0)
		if err == nil {
			return os.NewFile(uintptr(fd), path), nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return nil, err
		}
	}
}

func explainOpen(err error) error {
	switch {
	case errors.Is(err, errNotDevice):
		return err
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w: run as root or as a member of the device's group, usually tss", err)
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w: no TPM found (%w): turn on TPM 2.0 in the firmware setup or add one to the virtual machine; `dendro demo` works without", ErrUnavailable, err)
	case errors.Is(err, syscall.EBUSY):
		return fmt.Errorf("%w: %w: use /dev/tpmrm0, which programs can share", ErrUnavailable, err)
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}
