package sml

import (
	"crypto"
	"maps"

	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// NumPCRs is the number of PCRs in a bank. IMA's rules may name higher ones,
// which no TPM records.
//
// Deprecated: Only dendro itself needs this.
const NumPCRs = 24

// Replay follows what IMA's records make of the SHA-256 bank. The log does not
// say how the kernel filled that bank, so it follows each imalog.Padding until
// Confirm finds that the kernel is a native one. The zero value is a fresh TPM.
//
// Deprecated: Only dendro itself needs this.
type Replay struct {
	// Values has an entry for each PCR that a record named, by padding.
	Values map[int][3]Hash `json:"values,omitempty"`
	// Native leaves out the padded forms.
	Native bool `json:"native,omitempty"`
}

// Paddings returns the forms that are followed.
func (r *Replay) Paddings() []imalog.Padding {
	all := []imalog.Padding{imalog.Native, imalog.Padded, imalog.PaddedOld}
	if r.Native {
		return all[:1]
	}
	return all
}

// Extend takes in the next record.
func (r *Replay) Extend(record imalog.Record) {
	if record.PCR >= NumPCRs {
		return
	}
	if r.Values == nil {
		r.Values = map[int][3]Hash{}
	}
	values := r.Values[int(record.PCR)]
	var buf Hash
	for _, p := range r.Paddings() {
		values[p] = treebuilder.Extended(values[p], Hash(record.AppendExtension(buf[:0], crypto.SHA256, p)))
	}
	r.Values[int(record.PCR)] = values
}

// Confirm reports whether the records so far give pcr this value. If they do
// so natively, the padded forms are no longer followed.
func (r *Replay) Confirm(pcr int, value []byte) bool {
	if values, ok := r.Values[pcr]; ok {
		for _, p := range r.Paddings() {
			if string(values[p][:]) == string(value) {
				r.Native = r.Native || p == imalog.Native && values[p] != values[imalog.Padded]
				return true
			}
		}
	}
	return false
}

// Clone returns an independent copy.
func (r *Replay) Clone() Replay { return Replay{maps.Clone(r.Values), r.Native} }
