//go:build linux

package vtpm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// The codes of swtpm's control channel that QEMU needs.
const (
	getCapability    = 0x01
	powerOn          = 0x02
	shutDown         = 0x03
	getEstablished   = 0x04
	chooseLocality   = 0x05
	cancelCommand    = 0x09
	resetEstablished = 0x0b
	powerOff         = 0x0e
	setDataChannel   = 0x10
	setBufferSize    = 0x11
)

// offered has the capability bits of those codes. It leaves out the hash sequence of a dynamic
// launch, which resets PCRs 17 to 22, and saving and loading the state, which would separate
// the PCRs from the history. Without the latter, QEMU refuses to migrate or snapshot the guest.
const offered = 1<<0 | 1<<1 | 1<<2 | 1<<3 | 1<<5 | 1<<7 | 1<<10 | 1<<12 | 1<<13

// The results of control commands.
const (
	controlDone    = "\x00\x00\x00\x00"
	controlRefused = "\x00\x00\x00\x0a"
)

// argumentSize returns the least size of a code's arguments, and whether it is offered.
func argumentSize(code uint32) (int, bool) {
	switch code {
	case getCapability, shutDown, getEstablished, cancelCommand, powerOff, setDataChannel:
		return 0, true
	case chooseLocality, resetEstablished:
		return 1, true
	case powerOn, setBufferSize:
		return 4, true
	}
	return 0, false
}

// ServeControl answers QEMU on its control channel, and the guest on the channel that
// QEMU passes through it. It closes conn when either ends, or on a request that is not offered.
func (t *TPM) ServeControl(conn *net.UnixConn) (err error) {
	var guest net.Conn
	var guestErr error
	var group sync.WaitGroup
	defer func() {
		if conn.Close(); guest != nil {
			guest.Close()
		}
		group.Wait()
		err = errors.Join(err, guestErr)
	}()
	for request, rights := make([]byte, 64), make([]byte, unix.CmsgSpace(4)); ; {
		n, rightsSize, _, _, err := conn.ReadMsgUnix(request, rights)
		if err != nil || n == 0 {
			return unlessEnded(err)
		}
		var response []byte
		if n == 4 && binary.BigEndian.Uint32(request) == setDataChannel && guest == nil {
			if guest, err = receivedConn(rights[:rightsSize]); err == nil {
				group.Go(func() { guestErr = t.ServeCommands(guest); conn.Close() })
				response = []byte(controlDone)
			}
		} else {
			response, err = t.control(request[:n])
		}
		if err != nil {
			_, _ = conn.Write([]byte(controlRefused)) // The error says more than a failure here could.
			return err
		}
		if _, err := conn.Write(response); err != nil || binary.BigEndian.Uint32(request) == shutDown {
			return unlessEnded(err)
		}
	}
}

// receivedConn returns the one socket that came with a message.
func receivedConn(rights []byte) (net.Conn, error) {
	messages, err := unix.ParseSocketControlMessage(rights)
	var fds []int
	if err == nil && len(messages) == 1 {
		fds, err = unix.ParseUnixRights(&messages[0])
	}
	if err != nil || len(fds) != 1 {
		return nil, errors.Join(errors.New("QEMU passed no socket for the guest's commands"), err)
	}
	file := os.NewFile(uintptr(fds[0]), "the guest's commands")
	defer file.Close()
	return net.FileConn(file)
}

// control passes one request on to swtpm, and returns the response.
func (t *TPM) control(request []byte) ([]byte, error) {
	var code uint32
	if len(request) >= 4 {
		code = binary.BigEndian.Uint32(request)
	}
	if size, ok := argumentSize(code); !ok || len(request) < 4+size || code == setDataChannel {
		return nil, fmt.Errorf("the control command %.8x is not offered: a guest on dendro-vtpm cannot be saved, restored or migrated, and has no dynamic launch; boot it afresh", request)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if code == powerOn || code == powerOff || code == shutDown {
		t.power = power{}
	}
	response, err := t.swtpm.control(request)
	switch {
	case err != nil:
	case code == getCapability && len(response) == 8:
		binary.BigEndian.PutUint64(response, binary.BigEndian.Uint64(response)&offered)
	case code == chooseLocality && string(response) == controlDone:
		t.locality = request[4]
	}
	return response, err
}
