//go:build linux

package vtpm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"sync"

	"golang.org/x/sys/unix"

	"example.com/dendro/internal/tpm/socket"
)

// emulator is an swtpm whose two channels are sockets without a name.
type emulator struct {
	commands, controls net.Conn
	// locality is the one that swtpm was last given.
	locality byte
	wait     func() error
}

func startEmulator(c Config) (*emulator, error) {
	program, err := exec.LookPath("swtpm")
	if err != nil {
		return nil, fmt.Errorf("swtpm is not installed: install it with `sudo apt-get install swtpm` or your system's equivalent (%w)", err)
	}
	if err := os.MkdirAll(c.StateDir, 0o700); err != nil {
		return nil, fmt.Errorf("make the TPM's state folder: %w", err)
	}
	controls, theirControls, err := socketPair()
	if err != nil {
		return nil, err
	}
	commands, theirCommands, err := socketPair()
	if err != nil {
		return nil, errors.Join(err, controls.Close(), theirControls.Close())
	}
	// swtpm ends when the channel of --fd is closed.
	cmd := exec.Command(program, "socket", "--tpm2", "--tpmstate", "dir=.,mode=0600", "--ctrl", "type=unixio,clientfd=3", "--fd", "4")
	cmd.Args = append(cmd.Args, c.Options...)
	cmd.Dir = c.StateDir // swtpm's options cannot hold a path with a comma.
	cmd.ExtraFiles, cmd.Stderr = []*os.File{theirControls, theirCommands}, c.Log
	cmd.SysProcAttr = &unix.SysProcAttr{Setpgid: true} // An interrupt from the terminal is for this process.
	e := &emulator{commands: commands, controls: controls, wait: sync.OnceValue(cmd.Wait)}
	if err = errors.Join(cmd.Start(), theirControls.Close(), theirCommands.Close()); err == nil {
		_, err = e.control([]byte{3: getCapability})
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start swtpm: %w", err), e.close())
	}
	return e, nil
}

func socketPair() (ours net.Conn, theirs *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, fmt.Errorf("make a channel to swtpm: %w", err)
	}
	file, theirs := os.NewFile(uintptr(fds[0]), "swtpm"), os.NewFile(uintptr(fds[1]), "dendro-vtpm")
	defer file.Close()
	if ours, err = net.FileConn(file); err != nil {
		return nil, nil, errors.Join(err, theirs.Close())
	}
	return ours, theirs, nil
}

// send runs a TPM command at a locality.
func (e *emulator) send(locality byte, command []byte) ([]byte, error) {
	if locality != e.locality {
		if response, err := e.control([]byte{3: chooseLocality, locality}); err != nil {
			return nil, err
		} else if string(response) != controlDone {
			return nil, fmt.Errorf("swtpm refused locality %d with the code %x", locality, response)
		}
	}
	if _, err := e.commands.Write(command); err != nil {
		return nil, gone(err)
	}
	response, err := socket.ReadResponse(e.commands)
	return response, gone(err)
}

// control sends a request on the control channel. swtpm answers each with one write.
func (e *emulator) control(request []byte) ([]byte, error) {
	if _, err := e.controls.Write(request); err != nil {
		return nil, gone(err)
	}
	response := make([]byte, 64)
	n, err := e.controls.Read(response)
	if string(response[:n]) == controlDone && binary.BigEndian.Uint32(request) == chooseLocality {
		e.locality = request[4]
	}
	return response[:n], gone(err)
}

func gone(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("swtpm does not answer: %w", err)
}

func (e *emulator) close() error {
	defer e.commands.Close()
	defer e.controls.Close()
	_, _ = e.controls.Write([]byte{3: shutDown}) // It may have ended already.
	if err := e.wait(); err != nil {
		return fmt.Errorf("swtpm ended: %w", err)
	}
	return nil
}
