package validator

import (
	"crypto"
	"errors"
	"fmt"

	"example.com/dendro/sml"
)

// Options says what evidence is judged against.
type Options struct {
	// Key is the machine's attestation key, from a source that you trust.
	Key crypto.PublicKey
	// Nonce is the one that the quote was asked for with.
	Nonce []byte
	// Rules say which files are wanted. Without them, all are.
	Rules *Rules
	// Approved are digests, spelt as in a Fault. A file that would be a fault passes if
	// it has one of them, unless it is revoked. They do not apply to the parts of a
	// boot. A State is the same with and without them, so they may change at any time.
	Approved []string
	// Fast has Attest read only the parts of the inventory that it does not know.
	// Audit has the whole log at hand, and checks it all the same. Either
	// verdict then claims no more than fast mode can.
	Fast bool
	// Outline asks for Verdict.Outline.
	Outline bool
	// IgnorePCRs are PCRs that something besides IMA extends. They are not
	// compared with the IMA log, and one of 0 to 9 skips the boot aggregate.
	IgnorePCRs []int
	// AnchorPCR is the PCR that the agent anchors in, if it is set to use one.
	AnchorPCR int
	// TreeTPM says that the machine's TPM is dendro-vtpm, which no quote can show. The
	// log must then be in that TPM's own forest, and is anchored with no seal.
	TreeTPM bool
	// Require is the least assurance that passes.
	Require sml.Assurance
	// Strict fails every notice, and AllowNotices passes these whatever they are.
	Strict       bool
	AllowNotices []sml.NoticeCode
	// State is what an earlier verdict remembered of this machine.
	State *State
}

func (o Options) check() error {
	if o.Key == nil || len(o.Nonce) == 0 {
		return errors.New("a quote can be judged only with a key and a nonce")
	}
	if o.Require != "" && !o.Require.Meets(sml.Open) {
		return fmt.Errorf("there is no assurance level %q; want open, sealed or anchored", o.Require)
	}
	if o.AnchorPCR != 0 && (o.AnchorPCR <= imaPCR || o.AnchorPCR >= sml.FirstResettablePCR) {
		return fmt.Errorf("PCR %d cannot hold an anchor; want one of 11 to 15", o.AnchorPCR)
	}
	if o.Fast && !sml.Open.Meets(o.Require) {
		return fmt.Errorf("fast mode cannot show the level %s, because root could leave an item out of the inventory; use an audit", o.Require)
	}
	if o.Fast && o.TreeTPM {
		return errors.New("fast mode cannot check the history of a TPM that forms the trees; use an audit")
	}
	return nil
}
