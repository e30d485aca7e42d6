//go:build compat && linux

package compat

import (
	"bytes"
	"crypto"
	"testing"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/testkit/evidencetest"
)

// The quote then has PCRs 11 to 15, which the release knows nothing of.
func TestReleaseAttestsAnAgentWithBootLogs(t *testing.T) {
	m := newMachine(t, current)
	log := eventlog.Log{Systemd: []eventlog.Event{evidencetest.Text(11, "ready"), evidencetest.Text(15, "machine-id:01")}}
	for _, e := range log.Systemd {
		m.must(m.tpm.Extend(e.PCR, [32]byte(e.Digests[crypto.SHA256])))
	}
	_, systemd := log.Encode()
	m.write("systemd.log", systemd)
	m.write("firmware.log", m.recorded("binary_bios_measurements"))
	m.start(current, "--firmware-log", "firmware.log", "--systemd-log", "systemd.log")

	rules := m.writeRules(released)
	m.attestInEachMode(released, rules)
	m.attestInEachMode(current, rules)
	evidence := m.dendro(current, 0, "quote --run-dir run --nonce 02")
	if !bytes.Contains(evidence, []byte(`"systemd":`)) {
		t.Error("the agent sends no logs of the boot")
	}
	m.write("boot.json", evidence)
	m.dendro(released, 0, "verify boot.json --key key.pem --nonce 02 --require anchored "+rules[0])
	m.attestInEachMode(released, rules, m.spoil()...)
}
