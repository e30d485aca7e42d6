// Package tpm is the agent's access to a TPM 2.0: PCRs as registers, an
// attestation key, and quotes.
//
// It speaks to a Linux TPM device or to an swtpm socket, whichever it is told
// to, and never looks for another.
//
//   - tpm.go opens a TPM. link.go sends each command and retries a busy TPM,
//     through device.go for Linux's device or emulator.go for swtpm.
//   - pcr.go reads, resets and extends PCRs. secret_linux.go seals one.
//     tree.go has the commands of a TPM that forms the trees itself.
//   - key.go derives the attestation key, and quote.go signs with it.
//     hierarchy.go says whose seed gives the key, and mark.go remembers that
//     across boots. object.go loads keys into the TPM's few slots.
//   - endorsement.go is the machine's side of enrolment. It finds certificates
//     with nv.go, and their keys with endorsement_template.go.
package tpm

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/go-tpm/tpm2"
)

var (
	// ErrUnavailable means that the TPM is busy or gone. It is worth trying later.
	ErrUnavailable = errors.New("the TPM is unavailable")

	// ErrInDoubt comes with ErrUnavailable when a command was sent and no answer
	// came. It may have run: read the PCR before repeating an extend.
	ErrInDoubt = errors.New("the command may or may not have run")

	// ErrNonce means that a nonce is longer than this TPM accepts.
	ErrNonce = errors.New("the nonce is too long for this TPM")
)

const (
	socketPrefix = "unix:"
	maxLocality  = 4

	// defaultTimeout bounds each wait for swtpm, and the retries of a busy TPM.
	defaultTimeout = 15 * time.Second
)

// Config says where the TPM is.
type Config struct {
	// Path is a device such as /dev/tpmrm0, or unix:SOCKET for swtpm.
	Path string
	// Control is the path of swtpm's control socket, if it is to be used.
	Control string
	// Locality is the locality of every command. Any but 0 needs Control.
	Locality int
	// EndorsementPassword is used if the endorsement hierarchy has one.
	EndorsementPassword []byte
	// Before, if not nil, is called before each command. If it returns an
	// error, the command fails with that error and is not sent.
	Before func(tpm2.TPMCC) error
}

// TPM is an open TPM. It is not safe for concurrent use.
type TPM struct {
	link     *link
	locality int
	key      *key // nil until first needed
	password []byte
	inOwner  bool
	// countOffset is what the TPM adds to the counts in this key's quotes.
	countOffset Counts
	// shortCodes says that the kernel passes dendro-vtpm's commands only without their vendor bit.
	shortCodes bool
}

// Counts tells one life of the TPM from the next.
type Counts struct {
	Reset   uint32 // reboots
	Restart uint32 // wakes from suspend or hibernation since the last reboot
}

// Open checks that config leads to a working TPM 2.0 with a SHA-256 bank.
func Open(config Config) (*TPM, error) {
	carrier, err := newCarrier(config, defaultTimeout)
	if err != nil {
		return nil, err
	}
	t := &TPM{
		link:     &link{carrier: carrier, before: config.Before, timeout: defaultTimeout},
		locality: config.Locality,
		password: config.EndorsementPassword,
	}
	banks, err := t.Banks()
	if err == nil && !slices.Contains(banks, crypto.SHA256) {
		err = fmt.Errorf("no SHA-256 bank is active, only %v: turn it on in the firmware setup, or with `tpm2_pcrallocate sha256:all`, and reboot", banks)
	}
	if err != nil {
		t.Close()
		return nil, fmt.Errorf("TPM %q: %w", config.Path, err)
	}
	return t, nil
}

func newCarrier(config Config, timeout time.Duration) (carrier, error) {
	path, isSocket := strings.CutPrefix(config.Path, socketPrefix)
	switch {
	case path == "":
		return nil, errors.New("no TPM is named: give --tpm /dev/tpmrm0 or --tpm unix:SOCKET")
	case config.Locality < 0 || config.Locality > maxLocality:
		return nil, fmt.Errorf("there is no locality %d: give --locality 0 to %d", config.Locality, maxLocality)
	case !isSocket && config.Locality != 0:
		return nil, fmt.Errorf("cannot set locality %d on %q: Linux lets programs use locality 0 only, so leave out --locality", config.Locality, path)
	case !isSocket && config.Control != "":
		return nil, fmt.Errorf("the device %q has no control socket: leave out --tpm-ctrl, or give --tpm unix:SOCKET", path)
	case !isSocket:
		return &device{path: path, open: openDevice}, nil
	case config.Locality != 0 && config.Control == "":
		return nil, fmt.Errorf("cannot set locality %d without swtpm's control socket: give it with --tpm-ctrl", config.Locality)
	}
	control := strings.TrimPrefix(config.Control, socketPrefix)
	if control == path {
		return nil, fmt.Errorf("--tpm and --tpm-ctrl both name %q: give swtpm's --server socket to the first and its --ctrl socket to the second", path)
	}
	return &emulator{path: path, control: control, locality: config.Locality, timeout: timeout}, nil
}

// Close unloads the attestation key and lets go of the TPM. The PCRs stay as
// they are.
func (t *TPM) Close() error {
	t.dropKey()
	return t.link.close()
}

func (t *TPM) dropKey() {
	if t.key != nil {
		// A key that cannot be flushed now is flushed when its slot is needed.
		if loaded, _ := t.keyIsLoaded(); loaded {
			_ = t.flush(t.key.handle)
		}
		t.key = nil
	}
}

// Counts returns the TPM's reset and restart counts, as its quotes show them.
func (t *TPM) Counts() (Counts, error) {
	response, err := tpm2.ReadClock{}.Execute(t.link)
	if err != nil {
		return Counts{}, fmt.Errorf("read the TPM's clock: %w", err)
	}
	clock := response.CurrentTime.ClockInfo
	return Counts{Reset: clock.ResetCount + t.countOffset.Reset, Restart: clock.RestartCount + t.countOffset.Restart}, nil
}

// capability asks for up to count items of one kind, starting at first.
func (t *TPM) capability(kind tpm2.TPMCap, first, count uint32) (*tpm2.TPMUCapabilities, error) {
	response, err := tpm2.GetCapability{Capability: kind, Property: first, PropertyCount: count}.Execute(t.link)
	if err != nil {
		return nil, err
	}
	return &response.CapabilityData.Data, nil
}
