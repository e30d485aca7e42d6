package sml

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
)

// The first byte of each hashed structure keeps them apart. The trees use 0 to 3.
const (
	tagDigest     = 0x10
	tagName       = 0x11
	tagCheckpoint = 0x12
	tagRoots      = 0x13
	tagExecuted   = 0x14
)

// Checkpoint commits to the first Size measurements.
type Checkpoint struct {
	Size          uint64 `json:"size"`
	LogRoot       Hash   `json:"log_root"`
	InventoryRoot Hash   `json:"inventory_root"`
}

func (c Checkpoint) appendBinary(dst []byte) []byte {
	return append(append(binary.BigEndian.AppendUint64(dst, c.Size), c.LogRoot[:]...), c.InventoryRoot[:]...)
}

// Leaf returns the checkpoint's leaf in the register forest.
func (c Checkpoint) Leaf() Hash {
	var buf [73]byte
	return sha256.Sum256(c.appendBinary(append(buf[:0], tagCheckpoint)))
}

// Begin starts an epoch by resetting its registers.
type Begin struct {
	// PCRs are the registers, in ascending order.
	PCRs []int `json:"pcrs"`
	// Resets and Restarts are the TPM's counts of boots and of resumes.
	Resets   uint32 `json:"resets"`
	Restarts uint32 `json:"restarts"`
}

func (b Begin) appendBinary(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, b.Resets), b.Restarts)
	dst = append(dst, byte(len(b.PCRs)))
	for _, pcr := range b.PCRs {
		dst = append(dst, byte(pcr))
	}
	return dst
}

// Step is one thing that the agent did to the registers. Exactly one of the
// fields before Written is set.
type Step struct {
	Begin      *Begin      `json:"begin,omitempty"`
	Checkpoint *Checkpoint `json:"checkpoint,omitempty"`
	// Close finishes the open tree with the paper's algorithm 2.
	Close bool `json:"close,omitempty"`
	// Seal is the value that a forgotten secret gave the last register. The
	// step extends it with a digest of all the roots.
	Seal *Hash `json:"seal,omitempty"`
	// Written is what the step added to the forest's log, in the paper's order.
	Written []Hash `json:"written,omitempty"`
}

const (
	stepBegin      = 1
	stepCheckpoint = 2
	stepClose      = 3
	stepSeal       = 4
)

// kind returns the step's number in the stored log, or 0 for a malformed step.
func (s Step) kind() byte {
	var kind byte
	for i, set := range [...]bool{s.Begin != nil, s.Checkpoint != nil, s.Close, s.Seal != nil} {
		if set && kind != 0 {
			return 0
		} else if set {
			kind = byte(i + 1)
		}
	}
	return kind
}

var errStepKind = errors.New("a step must do exactly one thing")

// AppendBinary appends the step as the stored log holds it.
//
// Deprecated: Only dendro itself needs this.
func (s Step) AppendBinary(dst []byte) ([]byte, error) {
	dst = append(dst, s.kind())
	switch s.kind() {
	case stepBegin:
		dst = s.Begin.appendBinary(dst)
	case stepCheckpoint:
		dst = s.Checkpoint.appendBinary(dst)
	case stepClose:
	case stepSeal:
		dst = append(dst, s.Seal[:]...)
	default:
		return nil, errStepKind
	}
	for _, h := range s.Written {
		dst = append(dst, h[:]...)
	}
	return dst, nil
}

// UnmarshalBinary decodes a step of the stored log.
//
// Deprecated: Only dendro itself needs this.
func (s *Step) UnmarshalBinary(b []byte) error {
	*s = Step{}
	malformed := func() error { return fmt.Errorf("not a well-formed step: %.16x", b) }
	var rest []byte
	switch {
	case len(b) > 9 && b[0] == stepBegin:
		pcrs, after, ok := cutCounted(b[9:])
		if !ok {
			return malformed()
		}
		s.Begin = &Begin{Resets: binary.BigEndian.Uint32(b[1:]), Restarts: binary.BigEndian.Uint32(b[5:])}
		for _, pcr := range pcrs {
			s.Begin.PCRs = append(s.Begin.PCRs, int(pcr))
		}
		rest = after
	case len(b) >= 73 && b[0] == stepCheckpoint:
		s.Checkpoint = &Checkpoint{binary.BigEndian.Uint64(b[1:]), Hash(b[9:]), Hash(b[41:])}
		rest = b[73:]
	case len(b) >= 1 && b[0] == stepClose:
		s.Close, rest = true, b[1:]
	case len(b) >= 33 && b[0] == stepSeal:
		s.Seal, rest = new(Hash(b[1:])), b[33:]
	default:
		return malformed()
	}
	if len(rest)%sha256.Size != 0 {
		return malformed()
	}
	for ; len(rest) > 0; rest = rest[sha256.Size:] {
		s.Written = append(s.Written, Hash(rest))
	}
	return nil
}
