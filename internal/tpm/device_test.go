//go:build linux

package tpm_test

import (
	"fmt"
	"os"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/internal/tpm/socket"
)

// A raw pseudo-terminal in front of swtpm stands in for the character device.
func TestCharacterDevice(t *testing.T) {
	machine := start(t)
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	check(t, err)
	driver := os.NewFile(uintptr(fd), "driver")
	var relay sync.WaitGroup
	defer relay.Wait()
	defer driver.Close()
	check(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fd, unix.TIOCGPTN)
	check(t, err)
	_, err = term.MakeRaw(fd)
	check(t, err)
	relay.Go(func() {
		for {
			command, err := socket.ReadResponse(driver)
			if err != nil {
				return
			}
			_, _ = driver.Write(forward(machine, command))
		}
	})

	chip := open(t, tpm.Config{Path: fmt.Sprint("/dev/pts/", number)})
	check(t, chip.Extend(23, [32]byte{1}))
	if read(t, chip, 23) != chain([32]byte{1}) {
		t.Error("the PCR was not extended")
	}
	checkQuote(t, chip, keyOf(t, chip))
	check(t, chip.Close())
}
