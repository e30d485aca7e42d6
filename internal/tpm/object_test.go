package tpm_test

import (
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/tpm/swtpm"
)

// Other programs fill swtpm's three slots, with the attestation key in the first.
func TestIdentityMakesRoomAndSparesTheKey(t *testing.T) {
	dir := t.TempDir()
	_, _, err := swtpm.Manufacture(dir, t.TempDir())
	check(t, err)
	machine, err := swtpm.Start(dir)
	check(t, err)
	t.Cleanup(func() { check(t, machine.Close()) })
	config, derived := machine.Config(0), 0
	config.Before = func(code tpm2.TPMCC) error {
		if code == tpm2.TPMCCCreatePrimary {
			derived++
		}
		return nil
	}
	chip := open(t, config)
	keyOf(t, chip)
	for range 2 {
		keyOf(t, open(t, machine.Config(0)))
	}

	identity, err := chip.Identity()
	check(t, err)
	if n := len(identity.EndorsementKeys); n != 2 {
		t.Errorf("got %d endorsement keys, want 2", n)
	}
	derived = 0
	if checkQuote(t, chip, keyOf(t, chip)); derived != 0 {
		t.Error("the attestation key was flushed")
	}
}
