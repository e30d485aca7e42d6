package validator

import (
	"bytes"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// bootPCRs is the number of PCRs, from 0, in which firmware and loaders record the boot.
const bootPCRs = 10

// isBootAggregate knows both names. A kernel that starts IMA late, to wait for
// its TPM's driver, uses the second.
func isBootAggregate(item sml.Item) bool {
	return string(item.Name) == "boot_aggregate" || string(item.Name) == "boot_aggregate_late"
}

// checkBootAggregate is check 11. IMA's first record is the kernel's hash of the
// boot's PCRs, and a policy that lists it thereby lists the boot. Without this
// check, an attacker could boot a kernel that measures nothing, and play the log
// of a good boot into IMA's PCR.
func checkBootAggregate(first sml.Measurement, q *quoted, ignored []int) findings {
	for pcr := range bootPCRs {
		if q.pcr(pcr) == nil {
			return failure(CheckPCRs, "the quote leaves out PCR %d, which records the boot", pcr)
		}
	}
	if first == nil {
		return findings{} // Check 9 has said that there is no IMA log.
	} else if slices.ContainsFunc(ignored, func(pcr int) bool { return pcr < bootPCRs }) {
		return caveat("The boot aggregate was not compared with PCRs 0 to 9.")
	}
	record, _ := first.IMA() // Check 9 has decoded it.
	item := fromRecord(record).Item
	if !isBootAggregate(item) || item.Class != sml.ClassFile {
		return failure(CheckBootAggregate, "the IMA log does not begin with boot_aggregate")
	}
	bank, known := imalog.Algorithm(item.Algorithm)
	if !known || q.pcrs[pcrName{bank, 0}] == nil {
		return failure(CheckBootAggregate, "the boot aggregate is of the bank %.16q, which the quote lacks", item.Algorithm)
	}
	h := bank.New()
	for pcr := range bootPCRs {
		value := q.pcrs[pcrName{bank, pcr}]
		if value == nil { // Root could leave out a PCR that tells of a bad boot, and fill a later one with its good value.
			return failure(CheckBootAggregate, "the quote leaves out PCR %d of the boot aggregate's bank, %v", pcr, bank)
		}
		h.Write(value)
		// SHA-1 and old kernels stop after PCR 7.
		if (pcr == 7 || pcr == 9) && bytes.Equal(h.Sum(nil), item.Digest) {
			return findings{}
		}
	}
	if isZero(item.Digest) {
		return failure(CheckBootAggregate, "the boot aggregate is zero: IMA started without a TPM")
	}
	return failure(CheckBootAggregate, "the boot aggregate does not match PCRs 0 to 9; if the machine extends one of them after the kernel starts, as systemd 259 and later can, use --ignore-pcr 9")
}
