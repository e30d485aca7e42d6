package validator

import (
	"slices"

	"example.com/dendro/sml"
)

// levels says who could have rewritten a log that has passed every check.
type levels struct {
	// whole is the level of the log's weakest part, and epoch that of the
	// current epoch from its seal on.
	whole, epoch sml.Assurance
}

// levelsOf returns the levels of a log without tamper. The whole log is as strong as
// its current epoch only if nothing suggests that another history came before.
func levelsOf(forest sml.Forest, anchor anchoring, notices []Notice) (l levels, found findings) {
	switch l = (levels{sml.Open, sml.Open}); {
	case forest.Sealed && anchor.held:
		l.epoch = sml.Anchored
	case forest.Sealed:
		l.epoch = sml.Sealed
	}
	switch {
	case anchor.kexec:
		found.limit("The IMA log says that another kernel ran before this one, whose agent's log is gone. Root could have forged that.")
	case forest.Epoch > 1:
		found.limit("Measurements from before epoch %d rest on the agent alone, apart from IMA's if the machine did not hibernate. The current epoch is %s.", forest.Epoch, l.epoch)
	case slices.ContainsFunc(notices, endsEpoch): // No register holds an earlier epoch, so anyone can drop its steps.
		found.limit("The log tells of an earlier epoch, whose steps are missing. The current epoch is %s.", l.epoch)
	case forest.Begin.Restarts > 0:
		// Hibernation clears IMA's PCR, and with it the anchor of an earlier log.
		found.limit("The TPM slept before this log began. If that was hibernation, root could have rebuilt the whole log, IMA's included, so the level is sealed at most.")
		if forest.Sealed {
			l.whole = sml.Sealed
		}
	default:
		l.whole = l.epoch
	}
	return l, found
}

func endsEpoch(n Notice) bool {
	return n.Code == sml.Text(sml.NoticeResumed) || n.Code == sml.Text(sml.NoticeForeign)
}
