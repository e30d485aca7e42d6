package evidencetest

import (
	"crypto"
	"crypto/sha256"
	"slices"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

// Booted returns a machine that has booted as the logs say: the firmware's events,
// then the boot aggregate, then systemd's records. It has made a checkpoint.
func Booted(seed byte, log *eventlog.Log) *Machine {
	m := Bare(seed)
	m.Boot = &eventlog.Log{Banks: log.Banks, Locality: log.Locality, Firmware: slices.Clone(log.Firmware)}
	m.Quoted = []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 23}
	for pcr := range eventlog.BootPCRs {
		m.PCRs[pcr] = sml.Hash(log.Start(crypto.SHA256, pcr))
	}
	for pcr, value := range log.Replay(crypto.SHA256, false) {
		m.PCRs[pcr] = sml.Hash(value)
	}
	m.Measure(m.BootAggregate(10))
	m.Record(log.Systemd...)
	m.Checkpoint()
	return m
}

// Record does what systemd does, and what root can: it extends PCRs, and writes systemd's log.
func (m *Machine) Record(events ...eventlog.Event) {
	for _, e := range events {
		m.PCRs[e.PCR] = treebuilder.Extended(m.PCRs[e.PCR], sml.Hash(e.Digests[crypto.SHA256]))
		m.Boot.Systemd = append(m.Boot.Systemd, e)
	}
}

// Text returns the event that measures a text.
func Text(pcr int, text string) eventlog.Event {
	digest := sha256.Sum256([]byte(text))
	return eventlog.Event{PCR: pcr, Digests: map[crypto.Hash][]byte{crypto.SHA256: digest[:]}, Data: []byte(text)}
}

func (m *Machine) bootLogs() *sml.BootLogs {
	if m.Boot == nil {
		return nil
	}
	logs := &sml.BootLogs{PCRs: []int{11, 12, 13, 14, 15}}
	logs.Firmware, logs.Systemd = m.Boot.Encode()
	return logs
}
