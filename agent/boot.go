package agent

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

const (
	defaultFirmwareLog = "/sys/kernel/security/tpm0/binary_bios_measurements"
	defaultSystemdLog  = "/run/log/systemd/tpm2-measure.log"

	// A record that systemd's log lacks is awaited for this many polls, or for
	// lockedPolls while a writer holds the lock.
	recordPoll  = 20 * time.Millisecond
	recordPolls = 50
	lockedPolls = 250
)

// bootReader reads the logs of the boot for evidence. It never uses the TPM.
type bootReader struct {
	config Config
	// hopeless is the digest of the last PCR values that waiting did not explain.
	hopeless atomic.Pointer[sml.Hash]
}

// path returns "" for a log of this machine's boot if the TPM is an swtpm, which has not seen that boot.
func (b *bootReader) path(configured, usual string) string {
	if configured == usual && strings.HasPrefix(b.config.TPM, "unix:") {
		return ""
	}
	return configured
}

// firmware returns the firmware's log and its bank, or nil if there is to be none.
// A log that cannot be read never stops a quote.
func (b *bootReader) firmware() (*sml.BootLogs, crypto.Hash) {
	path := b.path(b.config.FirmwareLog, defaultFirmwareLog)
	if path == "" {
		return nil, 0
	}
	data, _, err := readBootLog(path)
	if err != nil {
		return &sml.BootLogs{Problem: sml.Text(err.Error())}, 0
	}
	log, err := eventlog.Parse(data, nil)
	if err != nil || len(data) == 0 {
		return &sml.BootLogs{Firmware: data}, 0 // The validator says what is wrong with it.
	}
	return &sml.BootLogs{Firmware: data}, log.Bank()
}

// complete adds systemd's log to evidence, or takes both logs out if the validator
// has no use for them.
//
// systemd extends a PCR before it logs that, and holds a lock for both. So the log
// has all that a quote covers if it is read after the quote and under the lock.
// It may have more, which a validator ignores. This way systemd never waits for the TPM's queue.
func (b *bootReader) complete(ctx context.Context, e *sml.Evidence, request *sml.BootRequest) {
	if e.Boot == nil || len(e.Boot.Firmware) == 0 {
		return
	}
	if e.From != nil && (request == nil || request.Digest == sml.DigestOfPCRs(e.PCRs, request.Known)) {
		e.Boot.Firmware = nil
		return
	}
	path := b.path(b.config.SystemdLog, defaultSystemdLog)
	if path == "" {
		return
	}
	pcrs := slices.Concat(firmwarePCRs(), e.Boot.PCRs)
	values := sml.DigestOfPCRs(e.PCRs, pcrs)
	for polls := 0; ; polls++ {
		data, locked, err := readBootLog(path)
		if err != nil {
			if !errors.Is(err, os.ErrNotExist) { // Most machines have none.
				e.Boot.Problem = sml.Text(err.Error())
			}
			return
		}
		e.Boot.Systemd = data
		if last := b.hopeless.Load(); last != nil && *last == values || explained(e, pcrs) {
			return
		}
		if polls >= lockedPolls || polls >= recordPolls && !locked {
			b.hopeless.Store(&values)
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(recordPoll):
		}
	}
}

func firmwarePCRs() []int { return []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9} }

// explained reports whether the logs lead to the quoted values of these PCRs.
func explained(e *sml.Evidence, pcrs []int) bool {
	log, err := eventlog.Parse(e.Boot.Firmware, e.Boot.Systemd)
	if err != nil {
		return false
	}
	boot := log.Unchecked(log.Bank())
	return !slices.ContainsFunc(e.PCRs, func(pcr sml.PCR) bool {
		bank, _ := imalog.Algorithm(pcr.Bank)
		return bank == boot.Bank && slices.Contains(pcrs, pcr.Index) && log.Explained(boot, pcr.Index, pcr.Value) < 0
	})
}

// readBootLog reads a file under a shared lock. If a writer has the lock, it reads
// all the same and says so, because a writer may be stuck.
func readBootLog(path string) (data []byte, locked bool, err error) {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, false, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, false, errors.Join(err, fmt.Errorf("%s is not a file", path))
	}
	fd := int(file.Fd())
	locked = errors.Is(unix.Flock(fd, unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK)
	defer func() { _ = unix.Flock(fd, unix.LOCK_UN) }() // Closing would leave it with a child that has not reached exec.
	if data, err = io.ReadAll(io.LimitReader(file, eventlog.MaxSize+1)); len(data) > eventlog.MaxSize {
		return nil, false, fmt.Errorf("%s is larger than the limit of %d MiB", path, eventlog.MaxSize>>20)
	}
	return data, locked, err
}
