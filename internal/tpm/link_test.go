//go:build linux

package tpm_test

import (
	"bytes"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/socket"
	"example.com/dendro/internal/tpm/swtpm"
)

func TestBusyAnswersAreRetried(t *testing.T) {
	machine := start(t)
	busy := []tpm2.TPMRC{tpm2.TPMRCRetry, tpm2.TPMRCYielded, tpm2.TPMRCTesting}
	chip := open(t, serve(t, func(command []byte) []byte {
		if codeOf(command) != tpm2.TPMCCPCRExtend || len(busy) == 0 {
			return forward(machine, command)
		}
		code := busy[0]
		busy = busy[1:]
		return refusal(code)
	}))
	check(t, chip.Extend(16, [32]byte{1}))
	if read(t, chip, 16) != chain([32]byte{1}) {
		t.Error("the PCR was not extended exactly once")
	}
}

func TestBusyForEver(t *testing.T) {
	machine := start(t)
	chip := open(t, serve(t, func(command []byte) []byte {
		if codeOf(command) == tpm2.TPMCCPCRReset {
			return refusal(tpm2.TPMRCRetry)
		}
		return forward(machine, command)
	}))
	chip.SetTimeout(20 * time.Millisecond)
	wantIs(t, chip.Reset(16), tpm.ErrUnavailable, true)
}

func TestLostAnswerIsNotResent(t *testing.T) {
	machine := start(t)
	for _, kept := range []int{0, 4, 12} {
		check(t, machine.Reset(16))
		chip := open(t, serve(t, func(command []byte) []byte {
			response := forward(machine, command)
			if codeOf(command) == tpm2.TPMCCPCRExtend {
				return response[:kept]
			}
			return response
		}))
		err := chip.Extend(16, [32]byte{1})
		wantIs(t, err, tpm.ErrUnavailable, true)
		wantIs(t, err, tpm.ErrInDoubt, true)
		if read(t, chip, 16) != chain([32]byte{1}) {
			t.Errorf("%d bytes of the answer: the PCR was not extended exactly once", kept)
		}
	}
}

func TestWaitForAnotherClientIsBounded(t *testing.T) {
	machine := start(t)
	for _, control := range []string{"", machine.Control} {
		chip := open(t, machine.Config(2))
		hog, err := socket.Dial(machine.Socket, control, 0, time.Minute)
		check(t, err)
		_, err = tpm2.ReadClock{}.Execute(hog)
		check(t, err)
		chip.SetTimeout(20 * time.Millisecond)
		_, err = chip.Counts()
		wantIs(t, err, tpm.ErrUnavailable, true)
		check(t, hog.Close())
		chip.SetTimeout(time.Minute)
		check(t, chip.Reset(20))
	}
}

func TestEmulatorGoesAndComesBack(t *testing.T) {
	machine := start(t)
	var current atomic.Pointer[swtpm.TPM]
	current.Store(machine)
	direct := open(t, machine.Config(0))
	relayed := open(t, serve(t, func(command []byte) []byte { return forward(current.Load(), command) }))
	_, err := relayed.Key()
	check(t, err)

	check(t, machine.Close())
	err = direct.Reset(16)
	wantIs(t, err, tpm.ErrUnavailable, true)
	wantIs(t, err, tpm.ErrInDoubt, false)

	current.Store(start(t))
	check(t, relayed.Reset(16))
	_, _, err = relayed.Quote(nil, nil)
	wantError(t, err, "the TPM was replaced")
}

func TestClientsKeepTheirLocalities(t *testing.T) {
	machine := start(t)
	var clients sync.WaitGroup
	for i := range 6 {
		locality := i % 2 * 2
		chip := open(t, machine.Config(locality))
		clients.Go(func() {
			for range 50 {
				if err := chip.Reset(20); (err == nil) != (locality == 2) {
					t.Errorf("reset of PCR 20 at locality %d: %v", locality, err)
				}
			}
		})
	}
	clients.Wait()
	check(t, open(t, machine.Config(2)).Reset(20))
	wantError(t, open(t, tpm.Config{Path: "unix:" + machine.Socket}).Reset(20), "may not reset")
}

// faultyDevice is a TPM device in front of swtpm, whose writes fail on demand.
type faultyDevice struct {
	bytes.Buffer
	machine       *swtpm.TPM
	faults        []error
	opens, closes int
}

func (d *faultyDevice) open(string) (io.ReadWriteCloser, error) { d.opens++; return d, nil }
func (d *faultyDevice) Close() error                            { d.closes++; return nil }

func (d *faultyDevice) Write(command []byte) (int, error) {
	if len(d.faults) > 0 {
		fault := d.faults[0]
		d.faults = d.faults[1:]
		return 0, fault
	}
	d.Buffer.Write(forward(d.machine, command))
	return len(command), nil
}

func TestDeviceIsReopened(t *testing.T) {
	machine := start(t)
	for _, test := range []struct {
		faults         []error
		done, doubtful bool
	}{
		{done: true},
		{faults: []error{syscall.EPIPE}, done: true},
		{faults: []error{syscall.EBUSY}, done: true},
		{faults: []error{syscall.EPIPE, syscall.EPIPE}},
		{faults: []error{syscall.ETIME}, doubtful: true},
		{faults: []error{syscall.EIO}, doubtful: true},
	} {
		check(t, machine.Reset(16))
		device := &faultyDevice{machine: machine, faults: slices.Clone(test.faults)}
		chip := tpm.OverDevice(device.open)
		err := chip.Extend(16, [32]byte{1})
		wantIs(t, err, tpm.ErrUnavailable, !test.done)
		wantIs(t, err, tpm.ErrInDoubt, test.doubtful)
		if done := read(t, chip, 16) == chain([32]byte{1}); done != test.done {
			t.Errorf("%v: extended: %v", test.faults, done)
		}
		check(t, chip.Close())
		if want := 1 + len(test.faults); device.opens != want || device.closes != want {
			t.Errorf("%v: %d opens and %d closes, want %d", test.faults, device.opens, device.closes, want)
		}
	}
}

func TestResourceManagerForgetsTheKey(t *testing.T) {
	device := &faultyDevice{machine: start(t)}
	chip := tpm.OverDevice(device.open)
	public, err := chip.Key()
	check(t, err)
	device.faults = []error{syscall.EINVAL}
	checkQuote(t, chip, public)
}

// notingDevice is one descriptor, which notes the commands that it carries.
type notingDevice struct {
	faultyDevice
	codes []tpm2.TPMCC
}

func (d *notingDevice) Write(command []byte) (int, error) {
	d.codes = append(d.codes, codeOf(command))
	return d.faultyDevice.Write(command)
}

func TestExtendsAvoidTheKeysDescriptor(t *testing.T) {
	machine := start(t)
	for _, allowed := range []int{2, 1} { // as /dev/tpmrm0, and as /dev/tpm0
		var opened []*notingDevice
		chip := tpm.OverDevice(func(string) (io.ReadWriteCloser, error) {
			if len(opened) == allowed {
				return nil, syscall.EBUSY
			}
			opened = append(opened, &notingDevice{faultyDevice: faultyDevice{machine: machine}})
			return opened[len(opened)-1], nil
		})
		public := keyOf(t, chip)
		withKey := len(opened[0].codes)
		check(t, chip.Reset(16))
		check(t, chip.Extend(16, [32]byte{1}))
		sealed, err := chip.ExtendSecret(16, chain([32]byte{1}))
		check(t, err)
		if read(t, chip, 16) != sealed {
			t.Error("the PCR does not have the value that ExtendSecret gave")
		}
		_, err = chip.Counts()
		check(t, err)
		if extra := opened[0].codes[withKey:]; allowed == 2 && len(extra) > 0 {
			t.Errorf("the key's descriptor carried %x", extra)
		}
		checkQuote(t, chip, public)
		check(t, chip.Close())
		for i, d := range opened {
			if d.closes != 1 || slices.Contains(d.codes, tpm2.TPMCCQuote) != (i == 0) {
				t.Errorf("descriptor %d of %d was closed %d times, and carried %x", i, allowed, d.closes, d.codes)
			}
		}
	}
}

func TestSecretsDiffer(t *testing.T) {
	chip := open(t, start(t).Config(0))
	first, err := chip.ExtendSecret(16, [32]byte{})
	check(t, err)
	if second, err := chip.ExtendSecret(23, [32]byte{}); err != nil || first == second {
		t.Errorf("got %x, then %x, %v", first, second, err)
	}
	_, err = chip.ExtendSecret(17, [32]byte{})
	wantError(t, err, "locality 0 may not extend PCR 17")
}
