package agent

import (
	"math"
	"time"

	"example.com/dendro/sml"
)

// untilSeal returns the time left before the current epoch is due for its seal.
func (k *keeper) untilSeal() time.Duration {
	switch forest := k.journal.forest; {
	case forest.Sealed, k.inTree():
	case forest.Closed:
		return 0 // A seal that has begun is finished, whatever the setting is now.
	case k.config.SealAfter == 0:
	case forest.Linear():
		return 0
	default:
		return k.config.SealAfter - time.Since(k.opened)
	}
	return math.MaxInt64
}

// sealIfDue closes the open tree and seals the last register.
//
// The secret is the one thing that is not written ahead. After a crash nobody
// can tell whether it reached the register, so a new one goes on top.
func (k *keeper) sealIfDue() error {
	if k.untilSeal() > 0 {
		return nil
	}
	// Check first: once the secret is in the last register, a change that another
	// program made to it can no longer be seen.
	if err := k.check(); err != nil || k.journal.forest.Leaves == 0 {
		return err
	}
	if !k.journal.forest.Closed {
		if err := k.commit(sml.Step{Close: true}); err != nil {
			return err
		}
	}
	values, err := k.registers()
	if err != nil {
		return err
	}
	last := len(values) - 1
	seal, err := k.tpm.ExtendSecret(k.journal.forest.Begin.PCRs[last], values[last])
	if err != nil {
		return err
	}
	if err := k.commit(sml.Step{Seal: new(sml.Hash(seal))}); err != nil {
		return err
	}
	k.config.Logger.Info("sealed", "epoch", k.journal.forest.Epoch, "measurements", k.journal.forest.SealedAt)
	return nil
}
