// Package socket speaks to swtpm over its two Unix sockets: one carries TPM
// commands, the other controls the emulator.
//
// swtpm serves one client per socket at a time, and has one locality for all
// of them. A [Conn] therefore takes the control socket first and keeps it, so
// that nobody can change the locality under its commands. It shuts out every
// other program, and should be closed soon.
package socket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"
)

// Commands of the control socket.
const (
	controlInit        = 2
	controlSetLocality = 5
)

const (
	headerSize      = 10      // tag, size and code of a TPM response
	maxResponseSize = 1 << 16 // real TPMs stop at 4096
)

// ErrRefused means that swtpm answered a control command with a failure.
var ErrRefused = errors.New("swtpm refused")

// Conn is one turn at an swtpm.
type Conn struct {
	data, control net.Conn
	locality      int
	timeout       time.Duration
}

// Dial connects to the command socket at path. Unless control is empty, it
// first sets the locality through the control socket there. The timeout bounds
// each wait for swtpm, here and later.
func Dial(path, control string, locality int, timeout time.Duration) (*Conn, error) {
	c := &Conn{timeout: timeout}
	var err error
	if control != "" {
		if c.control, err = dial(control, timeout); err != nil {
			return nil, fmt.Errorf("control socket: %w", err)
		}
		if err := c.command(controlSetLocality, byte(locality)); err != nil {
			c.Close()
			return nil, fmt.Errorf("set locality %d through %q: %w", locality, control, err)
		}
		c.locality = locality
	}
	if c.data, err = dial(path, timeout); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// dial waits while swtpm's queue of clients, which is very short, is full.
func dial(path string, timeout time.Duration) (net.Conn, error) {
	deadline := time.Now().Add(timeout)
	for {
		conn, err := net.DialTimeout("unix", path, timeout)
		if !errors.Is(err, syscall.EAGAIN) || time.Now().After(deadline) {
			return conn, err
		}
		time.Sleep(time.Millisecond)
	}
}

// Send sends one TPM command and returns the response. After an error the
// command may or may not have run, and c is good only for closing.
func (c *Conn) Send(command []byte) ([]byte, error) {
	if err := c.write(c.data, command); err != nil {
		return nil, err
	}
	return ReadResponse(c.data)
}

// Init cycles the power of the TPM, which then waits for TPM2_Startup. It
// needs the control socket.
func (c *Conn) Init() error {
	return c.command(controlInit, 0, 0, 0, 0)
}

// Close gives other programs their turn, at locality 0.
func (c *Conn) Close() error {
	var errs []error
	if c.data != nil {
		errs = append(errs, c.data.Close())
	}
	if c.locality != 0 {
		errs = append(errs, c.command(controlSetLocality, 0))
	}
	if c.control != nil {
		errs = append(errs, c.control.Close())
	}
	return errors.Join(errs...)
}

func (c *Conn) command(code uint32, arguments ...byte) error {
	if err := c.write(c.control, append(binary.BigEndian.AppendUint32(nil, code), arguments...)); err != nil {
		return err
	}
	var result [4]byte
	if _, err := io.ReadFull(c.control, result[:]); err != nil {
		return err
	}
	if result != [4]byte{} {
		return fmt.Errorf("%w with code %#x", ErrRefused, binary.BigEndian.Uint32(result[:]))
	}
	return nil
}

// write sends a request, and starts the clock for it and for its answer.
func (c *Conn) write(conn net.Conn, request []byte) error {
	if err := conn.SetDeadline(time.Now().Add(c.timeout)); err != nil {
		return err
	}
	_, err := conn.Write(request)
	return err
}

// ReadResponse reads one TPM response. Its first read has room for a whole
// one, since older kernels drop what a read of the device leaves behind.
func ReadResponse(r io.Reader) ([]byte, error) {
	response := make([]byte, 4096)
	n, err := io.ReadAtLeast(r, response, headerSize)
	if err != nil {
		return nil, fmt.Errorf("read the response: %w", err)
	}
	size := int(binary.BigEndian.Uint32(response[2:]))
	if size < n || size > maxResponseSize {
		return nil, fmt.Errorf("not a TPM response: it starts with %x", response[:headerSize])
	}
	response = append(response[:n], make([]byte, size-n)...)
	if _, err := io.ReadFull(r, response[n:]); err != nil {
		return nil, fmt.Errorf("read the response: %w", err)
	}
	return response, nil
}
