package validator_test

import (
	"errors"
	"strings"
	"testing"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
	"example.com/dendro/validator/reference"
)

func TestEndorsementsMustNameTheReference(t *testing.T) {
	good := et.Files(0, 5)
	signed := referenceOf(good)
	_, root := signed.Top()
	ofReference := &reference.Endorsement{References: []sml.Hash{signed.Fingerprint()}}
	ofRoot := &reference.Endorsement{Subtrees: []sml.Hash{root}}
	both := []*reference.Endorsement{ofRoot, ofReference}

	bothModes(t, running(good...), rules(validator.Wanted{Reference: signed, Endorsements: both}))
	bothModes(t, running(good...), rules(validator.Wanted{Endorsements: both}))
	bothModes(t, running(et.File("/bad", "x")), rules(validator.Wanted{Endorsements: both}), "/bad new", "boot_aggregate new")

	for name, w := range map[string]validator.Wanted{
		"another file":  {Reference: referenceOf(et.Files(0, 6)), Endorsements: both},
		"an exclude":    {Reference: referenceOf(good, "/"), Endorsements: both},
		"the root only": {Reference: signed, Endorsements: both[:1]},
	} {
		if _, err := validator.NewRules(w); !errors.Is(err, validator.ErrNotEndorsed) {
			t.Errorf("%s: got %v, want ErrNotEndorsed", name, err)
		}
	}
	if _, err := validator.NewRules(validator.Wanted{Endorsements: both[1:]}); err == nil || !strings.Contains(err.Error(), "no subtree") {
		t.Errorf("with the reference removed: got %v", err)
	}
}
