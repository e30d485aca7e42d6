package sml

import (
	"crypto/sha256"
	"slices"
)

// BootLogs are the logs of a measured boot, as the machine keeps them. A log is
// left out if the machine has none, or if the validator knows the boot already.
type BootLogs struct {
	// Firmware is the TCG event log.
	Firmware []byte `json:"firmware,omitempty"`
	// Systemd is the log of what systemd has extended since.
	Systemd []byte `json:"systemd,omitempty"`
	// PCRs are those above 10 that the quote covers only for the sake of these logs.
	PCRs []int `json:"pcrs,omitempty"`
	// Problem is the agent's word on a log that it could not read.
	Problem Text `json:"problem,omitempty"`
}

// BootRequest names a boot that the validator has judged.
type BootRequest struct {
	// The end of a log comes without the boot's logs while [DigestOfPCRs] gives Digest for Known.
	Known  []int `json:"known,omitempty"`
	Digest Hash  `json:"digest,omitzero"`
}

// DigestOfPCRs hashes the quoted PCRs that have one of these indexes, in any bank.
//
// Deprecated: Only dendro itself needs this.
func DigestOfPCRs(quoted []PCR, indexes []int) (sum Hash) {
	h := sha256.New()
	for _, pcr := range quoted {
		if slices.Contains(indexes, pcr.Index) {
			h.Write([]byte{byte(pcr.Index), byte(len(pcr.Value))})
			h.Write(pcr.Value)
		}
	}
	h.Sum(sum[:0])
	return sum
}
