package validator

import (
	"reflect"

	"example.com/dendro/sml"
)

// checkHistory is check 13. It wants the steps to pass through the forest that an
// earlier verdict saw, unless the TPM has counted a reboot. Without it, root
// could wipe a log that has no anchor, and pass the next attestation.
func checkHistory(state *State, q *quoted, from sml.Forest, steps []sml.Step) findings {
	if state == nil {
		return findings{}
	}
	seen := state.file.Forest
	switch {
	case q.resets > seen.Begin.Resets:
		return caveat("The machine has rebooted since it was last seen. What ran in between is not in this log.")
	case q.resets < seen.Begin.Resets:
		return failure(CheckHistory, "the TPM's reset count went back from %d to %d: the TPM was cleared or rolled back, or the evidence is old; if you cleared it, delete the state", seen.Begin.Resets, q.resets)
	}
	then, _ := replaySteps(from, steps[:min(seen.Steps-from.Steps, uint64(len(steps)))], true) // Check 5 reports a false step.
	if !reflect.DeepEqual(then.forest, seen) {
		return failure(CheckHistory, "the history does not continue the %d measurements seen before, and the TPM counts no reboot; if the machine used kexec or lost power in its sleep, delete the state", seen.Checkpoint.Size)
	}
	return findings{}
}
