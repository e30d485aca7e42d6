// Package eventlog reads the two logs of a measured boot, the firmware's and
// systemd's, and replays them to PCR values.
//
// Nothing in a log is authentic until its replay has been compared with a TPM's
// values, and then only the digests and their order within each PCR are.
package eventlog

import (
	"bytes"
	"crypto"
	_ "crypto/sha1" // the banks
	_ "crypto/sha256"
	_ "crypto/sha512"
	"fmt"
	"slices"
)

const (
	// MaxSize is the most bytes that either log may have. Real ones have tens of thousands.
	MaxSize = 8 << 20
	// MaxEvents is the most events that either log may have.
	MaxEvents = 1 << 16
	// BootPCRs is the number of PCRs that only a reboot resets.
	BootPCRs = 16
	// AggregatePCRs is the number of PCRs, from 0, that IMA's boot aggregate can cover.
	AggregatePCRs = 10

	allPCRs = 24
)

// Event is one extend of a PCR.
type Event struct {
	PCR int
	// Type is the firmware's, and 0 in systemd's log. It is not authentic.
	Type    uint32
	Digests map[crypto.Hash][]byte
	// Data is the firmware's data or systemd's string. It is authentic only where it hashes to the digest.
	Data []byte
	// Kind is systemd's eventType. It is not authentic.
	Kind string
}

// Log holds the events of one boot that were extended.
type Log struct {
	// Banks are those of the firmware's log, or of systemd's if it is alone.
	Banks             []crypto.Hash
	Firmware, Systemd []Event
	// Locality is the last byte of PCR 0's first value.
	Locality byte
}

// Parse reads both logs. Either may be empty. The result shares memory with firmware.
func Parse(firmware, systemd []byte) (*Log, error) {
	l := new(Log)
	if err := l.readFirmware(firmware); err != nil {
		return nil, fmt.Errorf("the firmware's log: %w", err)
	}
	if err := l.readSystemd(systemd); err != nil {
		return nil, fmt.Errorf("systemd's log: %w", err)
	}
	slices.Sort(l.Banks)
	return l, nil
}

var (
	errTooLarge = fmt.Errorf("it is larger than the limit of %d MiB", MaxSize>>20)
	errTooMany  = fmt.Errorf("the limit is %d events", MaxEvents)
)

// Bank returns the bank that a boot is judged in: SHA-256, or else the strongest.
func (l *Log) Bank() crypto.Hash {
	if len(l.Banks) == 0 || slices.Contains(l.Banks, crypto.SHA256) {
		return crypto.SHA256
	}
	return slices.Max(l.Banks)
}

// Start returns the value of a PCR before its first event.
func (l *Log) Start(bank crypto.Hash, pcr int) []byte {
	value := make([]byte, bank.Size())
	if pcr == 0 {
		value[len(value)-1] = l.Locality
	}
	return value
}

// Replay returns the value of each PCR that has events in the bank. The others are at [Log.Start].
func (l *Log) Replay(bank crypto.Hash, withSystemd bool) map[int][]byte {
	values := map[int][]byte{}
	for _, e := range l.events(bank, withSystemd) {
		if values[e.PCR] == nil {
			values[e.PCR] = l.Start(bank, e.PCR)
		}
		values[e.PCR] = Extend(bank, values[e.PCR], e.Digests[bank])
	}
	return values
}

// Extend returns the value of a PCR after one more digest.
func Extend(bank crypto.Hash, value, digest []byte) []byte {
	h := bank.New()
	h.Write(value)
	h.Write(digest)
	return h.Sum(nil)
}

// events leaves out an event without a digest in the bank: it did not extend that bank.
func (l *Log) events(bank crypto.Hash, withSystemd bool) []Event {
	events := slices.Clone(l.Firmware)
	if withSystemd {
		events = append(events, l.Systemd...)
	}
	return slices.DeleteFunc(events, func(e Event) bool { return e.Digests[bank] == nil })
}

// Boot is what a policy judges: one bank, and digests that have been tied to the PCRs.
// Which log an event came from is not authentic, except through Pinned.
type Boot struct {
	Bank crypto.Hash
	// PCRs has the firmware's events, then systemd's. Each has a digest in Bank.
	PCRs [BootPCRs][]Event
	// Pinned is how many events of a PCR came before IMA started, as the boot
	// aggregate shows. It is -1 where nothing shows it.
	Pinned [BootPCRs]int
	// Known says that the events, even if there are none, give the PCR's value.
	// If not, the PCR was not quoted or did not replay.
	Known [BootPCRs]bool
	// Locality is the last byte of PCR 0's first value.
	Locality byte
}

// Unchecked takes the logs' word for a boot. It is for a bare log, and for learning.
func (l *Log) Unchecked(bank crypto.Hash) *Boot {
	b := &Boot{Bank: bank, Locality: l.Locality}
	for _, e := range l.events(bank, true) {
		if e.PCR < BootPCRs {
			b.PCRs[e.PCR] = append(b.PCRs[e.PCR], e)
		}
	}
	for _, e := range l.events(bank, false) {
		if e.PCR < AggregatePCRs {
			b.Pinned[e.PCR]++
		}
	}
	for pcr := range BootPCRs {
		b.Known[pcr] = true
		if pcr >= AggregatePCRs {
			b.Pinned[pcr] = -1
		}
	}
	return b
}

// Explained returns how many of a PCR's first events lead to the value, or -1 if
// no number of them does. A log may run ahead of a quote.
func (l *Log) Explained(b *Boot, pcr int, value []byte) int {
	replayed := l.Start(b.Bank, pcr)
	for n, e := range b.PCRs[pcr] {
		if bytes.Equal(replayed, value) {
			return n
		}
		replayed = Extend(b.Bank, replayed, e.Digests[b.Bank])
	}
	if bytes.Equal(replayed, value) {
		return len(b.PCRs[pcr])
	}
	return -1
}
