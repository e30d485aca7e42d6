package agent

import (
	"slices"

	"example.com/dendro/internal/format/treetpm"
	"example.com/dendro/sml"
)

// treeState is what the keeper knows of a TPM that forms the trees itself, as dendro-vtpm does.
type treeState struct {
	// offered says that the TPM is of that kind.
	offered bool
	// foreign says that its history has leaves that the journal lacks.
	foreign bool
}

// holds reports whether an epoch is in the TPM's own forest.
func (t treeState) holds(forest sml.Forest) bool {
	return t.offered && slices.Equal(forest.Begin.PCRs, treetpm.Registers())
}

func (k *keeper) inTree() bool { return k.tree.holds(k.journal.forest) }

// chooseRegisters returns the PCRs for a new epoch. The TPM's own forest cannot be
// reset, so if another log is in it, the epoch is like one on any other TPM.
func (k *keeper) chooseRegisters() ([]int, error) {
	if k.tree.offered && len(k.config.PCRs) == 0 {
		if reply, err := k.tpm.ReadTree(); err != nil || reply.Leaves == 0 {
			return treetpm.Registers(), err
		}
		k.config.Logger.Warn(forestTaken)
	}
	return k.tpm.Registers(k.config.PCRs, k.follower.reserved())
}

// finishInTree carries out the last step with one command. The TPM's history tells
// whether a leaf in doubt has arrived, even if a sleep has cleared the registers since.
func (k *keeper) finishInTree() error {
	j, p := k.journal, &k.journal.plan
	if p.done == len(p.operations) {
		return nil
	}
	arrived := false
	if p.inDoubt && p.before != nil {
		reply, err := k.tpm.ReadTree()
		if err != nil {
			return err
		}
		// With a foreign leaf, the next check ends the epoch.
		arrived = reply.History == j.history || reply.Leaves >= j.forest.Leaves
	}
	p.inDoubt = true
	if p.before == nil { // Begin can be repeated.
		if _, err := k.tpm.BeginTree(); err != nil {
			return err
		}
	} else if !arrived {
		reply, err := k.tpm.ExtendTree(j.forest.Checkpoint.Leaf())
		if err != nil {
			return err
		}
		p.confirmed = reply.History == j.history && reply.Leaves == j.forest.Leaves &&
			slices.EqualFunc(reply.Written, p.written, func(got [32]byte, want sml.Hash) bool { return got == want })
	}
	p.done, p.inDoubt = len(p.operations), false
	return nil
}

// compareHistory finds out whether a validator will accept the TPM's history.
func (k *keeper) compareHistory() error {
	if !k.inTree() {
		return nil
	}
	reply, err := k.tpm.ReadTree()
	if err == nil {
		k.tree.foreign = reply.History != k.journal.history
	}
	return err
}

const forestTaken = "the TPM's own forest holds what this log lacks, so a verdict with --tree-tpm fails until the next boot"

// treeAssurance is assurance for a TPM that forms the trees. level and reason are what the seal gives.
func (c Config) treeAssurance(v *view, level sml.Assurance, reason sml.Text) (sml.Assurance, sml.Text) {
	more := "this epoch is not in the TPM's own forest, so a verdict with --tree-tpm fails until the next boot"
	switch inTree := v.tree.holds(v.forest); {
	case inTree && v.tree.foreign:
		return sml.Open, forestTaken
	case inTree:
		return sml.Anchored, "the TPM forms the trees, which counts only for a validator that is given --tree-tpm"
	case len(c.PCRs) > 0:
		more = "the setting pcrs keeps the log out of the TPM's own forest, so a verdict with --tree-tpm fails"
	}
	if reason != "" {
		reason += "; "
	}
	return level, reason + sml.Text(more)
}
