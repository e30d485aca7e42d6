package validator

import (
	"bytes"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
)

// accountFor returns the sealed value that a record anchors. An anchor of no
// seal in the evidence is what a wipe leaves behind, and is counted.
func (a *audit) accountFor(record imalog.Record) (sml.Hash, bool) {
	if sml.NamesAnchor(record) {
		if i := slices.IndexFunc(a.forest.Anchors, sml.RecordItem(record).IsAnchor); i >= 0 {
			return a.forest.Anchors[i], true
		}
		a.ima.Strays++
	} else if a.ima.Strays > 0 && record.PCR == imaPCR && !record.Violation && isBootAggregate(sml.RecordItem(record)) {
		// kexec keeps the IMA log and empties /run.
		a.ima.Kexec, a.ima.Strays = a.ima.Kexec+a.ima.Strays, 0
	}
	return sml.Hash{}, false
}

// anchoredInPCR reports whether the anchor's PCR holds every sealed value.
func (a *audit) anchoredInPCR() bool {
	pcr := a.options.AnchorPCR
	value := a.quoted.pcr(pcr)
	if value == nil {
		a.tamper(CheckAnchor, "the quote leaves out PCR %d; is the agent's anchor set to it?", pcr)
		return false
	}
	var chain sml.Hash
	for _, anchor := range a.forest.Anchors {
		if bytes.Equal(chain[:], value) {
			return false
		}
		chain = treebuilder.Extended(chain, anchor)
	}
	if !bytes.Equal(chain[:], value) {
		a.tamper(CheckAnchor, "PCR %d holds an anchor that the evidence does not account for: an earlier history was wiped, or the PCR has another user", pcr)
		return false
	}
	return true
}

// assure names the level. It comes after all other checks of integrity.
func (a *audit) assure() {
	if a.ima.Strays > 0 {
		a.tamper(CheckAnchor, "the IMA log has an anchor that the evidence does not account for: an earlier history of this boot was wiped")
	}
	inPCR := a.options.AnchorPCR != 0 && a.anchoredInPCR()
	if f := a.forest; f.Sealed && len(a.Tamper) == 0 {
		a.EpochAssurance, a.SealedAt = sml.Sealed, f.SealedAt
		if inPCR || a.ima.Anchored == f.Anchors[len(f.Anchors)-1] {
			a.EpochAssurance = sml.Anchored
		}
	}
	switch {
	case a.ima.Kexec > 0:
		a.limit("The IMA log says that another kernel ran before this one, whose agent's log is gone. Root could have forged that.")
	case a.forest.Epoch > 1:
		a.limit("Measurements from before epoch %d rest on the agent alone, apart from IMA's. The current epoch is %s.", a.forest.Epoch, a.EpochAssurance)
	case slices.ContainsFunc(a.Notices, endsEpoch): // No register holds an earlier epoch, so anyone can drop its steps.
		a.limit("The log tells of an earlier epoch, whose steps are missing. The current epoch is %s.", a.EpochAssurance)
	default:
		a.Assurance = a.EpochAssurance
		if a.forest.Begin.Restarts > 0 {
			a.limit("The TPM has slept since it was last reset. If that was hibernation, root could have rebuilt the whole log, IMA's included.")
		}
	}
	if !a.Assurance.Meets(a.options.Require) {
		a.Required = a.options.Require
	}
}

func endsEpoch(n Notice) bool {
	return n.Code == sml.Text(sml.NoticeResumed) || n.Code == sml.Text(sml.NoticeForeign)
}
