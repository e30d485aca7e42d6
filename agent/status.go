package agent

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/dendro/internal/tpm"
	"example.com/dendro/sml"
)

// Status returns the agent's account of itself. It sends no TPM command.
func (a *Agent) Status() sml.Status {
	v := a.view.Load()
	status := sml.Status{
		Checkpoints: v.forest.Checkpoints,
		PCRs:        slices.Clone(v.forest.Begin.PCRs),
		Phase:       "tree",
		Epoch:       v.forest.Epoch,
		TPMExtends:  v.extends,
	}
	status.Assurance, status.AssuranceReason = a.config.assurance(v, a.hierarchy)
	if status.TreeTPM = v.tree.holds(v.forest); v.tree.offered {
		status.Assurance, status.AssuranceReason = a.config.treeAssurance(v, status.Assurance, status.AssuranceReason)
	}
	mode, reason := a.exec.Mode()
	status.ExecMode, status.ExecReason = mode, sml.Text(reason)
	status.WatchingSince = a.watchingSince()
	if v.forest.Linear() {
		status.Phase = "linear"
	}
	if trouble := cmp.Or(v.trouble, a.noKey); trouble != nil {
		status.Trouble = sml.Text(trouble.Error())
	}
	a.store.describe(&status)
	status.Waiting = status.Measurements - v.forest.Checkpoint.Size
	return status
}

// assurance returns the current epoch's level, and why it is no higher.
func (c Config) assurance(v *view, key tpm.Hierarchy) (sml.Assurance, sml.Text) {
	level, reason := sml.Sealed, v.anchor.problem
	switch {
	case !v.forest.Sealed && c.SealAfter == 0:
		return sml.Open, `seal_after is "never"`
	case !v.forest.Sealed:
		return sml.Open, sml.Text(fmt.Sprintf("the seal comes when the forest is full, or %v after it began", c.SealAfter))
	case c.Anchor == 0:
		reason = `anchor is "none"`
	case v.anchor.value != v.forest.Anchors[len(v.forest.Anchors)-1]:
		reason = "the seal is not anchored yet"
	case v.anchor.done && key == tpm.Owner:
		reason = c.ownerKeyReason()
	case v.anchor.done && v.forest.Epoch == 1 && v.forest.Begin.Restarts > 0:
		reason = "the TPM slept before the first epoch began, so a verdict cannot rule out hibernation; reboot"
	case v.anchor.done:
		level, reason = sml.Anchored, ""
	}
	if v.forest.Epoch > 1 {
		if reason != "" {
			reason += "; "
		}
		reason += "earlier epochs rest on the agent alone, so a verdict says open"
	}
	return level, sml.Text(reason)
}
