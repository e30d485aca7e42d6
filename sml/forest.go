package sml

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/treebuilder"
)

// FirstResettablePCR is the lowest PCR that can be reset, and so be a register.
//
// Deprecated: Only dendro itself needs this.
const FirstResettablePCR = 16

// Forest is the state of the registers after some steps. The agent and the
// validator both get it by applying the same steps to the zero value.
type Forest struct {
	// Steps and Checkpoints count over all epochs.
	Steps       uint64 `json:"steps"`
	Checkpoints uint64 `json:"checkpoints"`
	// Checkpoint is the latest.
	Checkpoint Checkpoint `json:"checkpoint"`
	// Anchors holds the sealed value of each epoch that has one.
	Anchors []Hash `json:"anchors,omitempty"`
	// Epoch counts from 1. The fields below describe the current one.
	Epoch int   `json:"epoch"`
	Begin Begin `json:"begin"`
	// Values holds what each register must contain.
	Values []Hash `json:"values"`
	// Leaves counts the checkpoints in the trees and in the chain.
	Leaves uint64 `json:"leaves"`
	// Closed says that no tree takes more leaves.
	Closed bool `json:"closed"`
	// Sealed says that the last of Anchors is this epoch's. SealedAt is the
	// size of the log at that time.
	Sealed   bool   `json:"sealed,omitempty"`
	SealedAt uint64 `json:"sealed_at,omitempty"`
}

// Linear reports whether the next checkpoint goes to the last register's chain.
func (f Forest) Linear() bool {
	return f.Closed || f.Epoch > 0 && f.Leaves >= treebuilder.Capacity(len(f.Values))
}

// Next returns the state after a step, and the values that the step writes; it
// does not read s.Written. The resets and extends go to bank unless it is nil.
func (f Forest) Next(s Step, bank treebuilder.Bank) (next Forest, written []Hash, err error) {
	f.Steps++
	f.Values = slices.Clone(f.Values)
	registers := &treebuilder.PCRs{Bank: bank, Values: f.Values}
	trees := treebuilder.Forest{Registers: registers, Leaves: f.Leaves, Closed: f.Closed}
	switch kind := s.kind(); {
	case kind == 0:
		err = errStepKind
	case kind == stepBegin:
		return f.begin(*s.Begin, bank)
	case f.Epoch == 0:
		err = errors.New("the first step must begin an epoch")
	case kind == stepCheckpoint:
		if s.Checkpoint.Size < f.Checkpoint.Size {
			return f, nil, fmt.Errorf("a checkpoint of %d measurements follows one of %d", s.Checkpoint.Size, f.Checkpoint.Size)
		}
		f.Checkpoints++
		f.Checkpoint = *s.Checkpoint
		written, err = trees.Add(nil, s.Checkpoint.Leaf())
	case f.Leaves == 0 || f.Sealed || f.Closed != (kind == stepSeal):
		err = errors.New("an epoch is closed once, after its first checkpoint, and then sealed once")
	case kind == stepClose:
		written, err = trees.Close(nil)
	case kind == stepSeal:
		last, roots := len(f.Values)-1, f.roots()
		f.Values[last] = *s.Seal
		err = registers.Extend(last, roots)
		written = []Hash{roots, f.Values[last]}
		f.Anchors = append(slices.Clip(f.Anchors), f.Values[last])
		f.Sealed, f.SealedAt = true, f.Checkpoint.Size
	}
	f.Leaves, f.Closed = trees.Leaves, trees.Closed
	return f, written, err
}

// roots binds all that the registers hold to the one that the secret enters.
func (f Forest) roots() Hash {
	data := f.Checkpoint.appendBinary(f.Begin.appendBinary([]byte{tagRoots}))
	for _, value := range f.Values {
		data = append(data, value[:]...)
	}
	return sha256.Sum256(data)
}

func (f Forest) begin(b Begin, bank treebuilder.Bank) (Forest, []Hash, error) {
	if len(b.PCRs) == 0 {
		return f, nil, errors.New("an epoch has no registers")
	}
	for k, pcr := range b.PCRs {
		if pcr < FirstResettablePCR || pcr >= NumPCRs || k > 0 && pcr <= b.PCRs[k-1] {
			return f, nil, fmt.Errorf("registers must be PCRs %d to %d in ascending order", FirstResettablePCR, NumPCRs-1)
		}
		if bank != nil {
			if err := bank.Reset(k); err != nil {
				return f, nil, err
			}
		}
	}
	return Forest{
		Steps: f.Steps, Checkpoints: f.Checkpoints, Checkpoint: f.Checkpoint, Anchors: f.Anchors,
		Epoch: f.Epoch + 1, Begin: b, Values: make([]Hash, len(b.PCRs)),
	}, nil, nil
}
