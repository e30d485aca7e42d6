package validator_test

import (
	"crypto/sha1"
	"crypto/sha256"
	"testing"

	"github.com/google/go-tpm/tpm2"

	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// withSHA1Aggregate judges a machine whose boot aggregate is the hash of eight
// values, and whose quote has those values in these PCRs of the SHA-1 bank.
func withSHA1Aggregate(t *testing.T, pcrs [8]int) *validator.Verdict {
	var bank []sml.PCR
	aggregate, bitmap := sha1.New(), make([]byte, 3)
	for i, pcr := range pcrs {
		value := sha1.Sum([]byte{byte(i)})
		aggregate.Write(value[:])
		bank = append(bank, sml.PCR{Bank: "sha1", Index: pcr, Value: value[:]})
		bitmap[pcr/8] |= 1 << (pcr % 8)
	}
	m := et.Bare(1)
	m.Measure(imalog.NewRecord("sha1", aggregate.Sum(nil), "boot_aggregate"))
	m.Checkpoint()

	e, attest, digest := evidence(m), m.Attest([]byte(nonce)), sha256.New()
	e.PCRs = append(e.PCRs, bank...)
	for _, pcr := range e.PCRs {
		digest.Write(pcr.Value)
	}
	info := must(attest.Attested.Quote())
	info.PCRSelect.PCRSelections = append(info.PCRSelect.PCRSelections, tpm2.TPMSPCRSelection{Hash: tpm2.TPMAlgSHA1, PCRSelect: bitmap})
	info.PCRDigest.Buffer = digest.Sum(nil)
	e.Quote = m.Sign(attest)
	return audit(t, e, options(m))
}

func TestBootAggregateNeedsEachPCROfItsBank(t *testing.T) {
	wantGood(t, withSHA1Aggregate(t, [8]int{0, 1, 2, 3, 4, 5, 6, 7}), "")
	// PCR 7 tells of another boot, so it is left out and PCR 8 holds the good value.
	wantOnly(t, withSHA1Aggregate(t, [8]int{0, 1, 2, 3, 4, 5, 6, 8}), validator.CheckBootAggregate, "PCR 7")
}
