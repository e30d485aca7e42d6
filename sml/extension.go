package sml

import (
	"crypto/sha256"

	"example.com/dendro/internal/accel/lanes"
	"example.com/dendro/sml/imalog"
)

// Extension is what a record is extended into the SHA-256 bank as. [Replay.ExtendBy] takes it.
//
// Deprecated: Only dendro itself needs this.
type Extension struct {
	pcr            uint32
	violation      bool
	native, padded Hash
}

// Extender computes extensions many at a time. The zero value is ready for use, by one goroutine at a time.
//
// Deprecated: Only dendro itself needs this.
type Extender struct{ native, padded lanes.Queue }

// Add sets *e to a record's extension, for the paddings that r follows. It is in place
// only after Flush, but the record may be reused at once.
func (x *Extender) Add(e *Extension, record *imalog.Record, r *Replay) {
	if *e = (Extension{pcr: record.PCR, violation: record.Violation}); e.violation {
		return
	}
	hashed := record.Hashed()
	copy(x.native.Add((*[sha256.Size]byte)(&e.native), len(hashed)), hashed)
	if x.padded.SHA1 = true; !r.Native {
		copy(x.padded.Add((*[sha256.Size]byte)(&e.padded), len(hashed)), hashed)
	}
}

// Flush completes the extensions.
func (x *Extender) Flush() {
	x.native.Flush()
	x.padded.Flush()
}

// ExtendBy is [Replay.Extend] for the record of an extension, and several times quicker.
func (r *Replay) ExtendBy(e *Extension) {
	if e.violation || e.pcr >= NumPCRs {
		r.Extend(imalog.Record{PCR: e.pcr, Violation: true}) // Its data makes no difference.
		return
	} else if r.Values == nil {
		r.Values = map[int][3]Hash{}
	}
	values := r.Values[int(e.pcr)]
	same := values[imalog.PaddedOld] == values[imalog.Padded] // They part only at a violation.
	extend(&values[imalog.Native], &e.native)
	if !r.Native {
		if extend(&values[imalog.Padded], &e.padded); same {
			values[imalog.PaddedOld] = values[imalog.Padded]
		} else {
			extend(&values[imalog.PaddedOld], &e.padded)
		}
	}
	r.Values[int(e.pcr)] = values
}

func extend(pcr, by *Hash) {
	var pair [2 * sha256.Size]byte
	*(*Hash)(pair[:]), *(*Hash)(pair[sha256.Size:]) = *pcr, *by
	lanes.Extend(&pair)
	*pcr = Hash(pair[:])
}
