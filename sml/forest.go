package sml

import (
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/treebuilder"
)

// The PCRs that can be registers.
const (
	firstRegister = 16
	lastRegister  = 23
)

// Forest is the state of the registers after some steps. The agent and the
// validator both get it by applying the same steps to the zero value.
type Forest struct {
	// Steps and Checkpoints count over all epochs.
	Steps       uint64 `json:"steps"`
	Checkpoints uint64 `json:"checkpoints"`
	// Checkpoint is the latest.
	Checkpoint Checkpoint `json:"checkpoint"`
	// Epoch counts from 1. The fields below describe the current one.
	Epoch int   `json:"epoch"`
	Begin Begin `json:"begin"`
	// Values holds what each register must contain.
	Values []Hash `json:"values"`
	// Leaves counts the checkpoints in the trees and in the chain.
	Leaves uint64 `json:"leaves"`
	// Closed says that no tree takes more leaves.
	Closed bool `json:"closed"`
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
	}
	f.Leaves, f.Closed = trees.Leaves, trees.Closed
	return f, written, err
}

func (f Forest) begin(b Begin, bank treebuilder.Bank) (Forest, []Hash, error) {
	if len(b.PCRs) == 0 {
		return f, nil, errors.New("an epoch has no registers")
	}
	for k, pcr := range b.PCRs {
		if pcr < firstRegister || pcr > lastRegister || k > 0 && pcr <= b.PCRs[k-1] {
			return f, nil, fmt.Errorf("registers must be PCRs %d to %d in ascending order", firstRegister, lastRegister)
		}
		if bank != nil {
			if err := bank.Reset(k); err != nil {
				return f, nil, err
			}
		}
	}
	return Forest{
		Steps: f.Steps, Checkpoints: f.Checkpoints, Checkpoint: f.Checkpoint,
		Epoch: f.Epoch + 1, Begin: b, Values: make([]Hash, len(b.PCRs)),
	}, nil, nil
}
