//go:build linux

// Package vtpm is the TPM that dendro-vtpm gives a virtual machine: an unmodified
// swtpm, with the paper's TPM_Tree_Extend in front of it. See docs/reference/vtpm.md.
//
// The guest is hostile, and can send any bytes at any locality. QEMU and swtpm are trusted.
//
//   - vtpm.go takes each command from the guest, and guard.go decides whether swtpm may see it.
//   - forest.go carries out the vendor commands, and capability.go lists them.
//   - serve.go waits for QEMU, control.go answers its control channel, and emulator.go runs swtpm.
package vtpm

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"syscall"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/format/treetpm"
)

// Config says how to run swtpm.
type Config struct {
	// StateDir holds the TPM's keys and its other lasting state.
	StateDir string
	// Options are added to swtpm's command line.
	Options []string
	// Log takes swtpm's messages and the TPM's own.
	Log io.Writer
}

// TPM is a TPM that forms trees. It has no power until its control channel says so.
type TPM struct {
	log io.Writer

	// mu is held for a whole command of either channel, so nothing can come
	// between the resets and extends that add one leaf, not even a cancel.
	mu    sync.Mutex
	swtpm *emulator
	// locality is the guest's.
	locality byte
	power    power
	history  treetpm.History
}

// Start runs swtpm. Only the TPM can reach it, and it ends with this process at the latest.
func Start(c Config) (*TPM, error) {
	swtpm, err := startEmulator(c)
	if err != nil {
		return nil, err
	}
	return &TPM{log: c.Log, swtpm: swtpm, history: unknownHistory()}, nil
}

// Close ends swtpm, and waits until it has.
func (t *TPM) Close() error { return t.swtpm.close() }

// ServeCommands answers the guest's commands until conn ends.
//
// Like swtpm, it takes what one read returns for one command. QEMU writes whatever
// the guest gave it and waits for one response, so going by the size in the header
// would let the guest leave a command or a response behind for the next program.
func (t *TPM) ServeCommands(conn net.Conn) error {
	buffer := make([]byte, 16*maxCommand)
	for {
		n, err := conn.Read(buffer)
		if err != nil {
			return unlessEnded(err)
		}
		response, err := t.execute(buffer[:n])
		if err != nil {
			return err
		}
		if _, err := conn.Write(response); err != nil {
			return unlessEnded(err)
		}
	}
}

// execute returns the response to a command. An error means that swtpm is gone.
func (t *TPM) execute(command []byte) ([]byte, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.power.failed {
		return refusal(tpm2.TPMRCFailure), nil
	}
	if rc := guard(command); rc != tpm2.TPMRCSuccess {
		return refusal(rc), nil
	}
	if isTreeCommand(command) {
		return t.treeCommand(command), nil
	}
	response, err := t.swtpm.send(t.locality, command)
	if err != nil {
		return nil, err
	}
	switch tpm2.TPMCC(codeOf(command)) {
	case tpm2.TPMCCStartup:
		t.noteStartup(command, response)
	case tpm2.TPMCCGetCapability:
		response = listTreeCommands(command, response)
	}
	return response, nil
}

func refusal(rc tpm2.TPMRC) []byte { return treetpm.Message(uint32(rc), nil) }

func (t *TPM) say(message string) { fmt.Fprintln(t.log, "dendro-vtpm:", message) }

// unlessEnded returns nil if the error only says that a connection is over.
func unlessEnded(err error) error {
	for _, end := range []error{io.EOF, net.ErrClosed, syscall.ECONNRESET, syscall.EPIPE} {
		if errors.Is(err, end) {
			return nil
		}
	}
	return err
}
