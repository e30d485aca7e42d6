package validator

import (
	"bytes"
	"crypto"
	"slices"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// bootPCRs is the number of PCRs, from 0, that the boot aggregate can cover.
const bootPCRs = eventlog.AggregatePCRs

// grubPCR holds GRUB's commands. systemd never extends it.
const grubPCR = 8

// isBootAggregate knows both names. A kernel that starts IMA late, to wait for
// its TPM's driver, uses the second.
func isBootAggregate(item sml.Item) bool {
	return string(item.Name) == "boot_aggregate" || string(item.Name) == "boot_aggregate_late"
}

// booted is the outcome of check 11.
type booted struct {
	faults []Fault
	// judged says that a boot policy was applied.
	judged bool
	// settled is the boot aggregate of a boot that has passed a boot policy.
	settled *sml.Item
	// kept spares the next audit the logs. It is nil if they may yet tell more.
	kept *keptBoot
	// err says that the catalog could not be read.
	err error
}

// checkBoot is check 11. It ties the boot's logs to the quote, and the boot
// aggregate to both, and then applies the boot policy. Without a policy, logs
// that are absent or false only fail to help.
func checkBoot(e *sml.Evidence, first sml.Measurement, q *quoted, o Options, earlier *keptBoot) (b booted, found findings) {
	for pcr := range bootPCRs {
		if q.pcr(pcr) == nil {
			return b, failure(CheckPCRs, "the quote leaves out PCR %d, which records the boot", pcr)
		}
	}
	if earlier.covers(e, first) {
		return earlier.outcome(first, o), findings{limits: earlier.Limits}
	}
	policy := o.Rules.orNone().wanted.Boot
	log, found := readBootLogs(e.Boot, policy != nil)
	var boot *tiedBoot
	if log != nil {
		var tied findings
		boot, tied = tieJudgedBank(log, q, policy != nil)
		found.add(tied)
	}

	pins, aggregate := checkBootAggregate(first, q, log)
	ignored := slices.ContainsFunc(o.IgnorePCRs, func(pcr int) bool { return pcr < bootPCRs })
	if ignored && first != nil && (policy == nil || aggregate.failed()) {
		aggregate = caveat("The boot aggregate was not compared with PCRs 0 to 9.")
	}
	found.add(aggregate)

	kept := &keptBoot{First: leafOf(first), Matched: pins.pcrs > 0, PCRs: watchedPCRs(policy)}
	if policy != nil && boot != nil {
		boot.pin(pins)
		found.add(boot.excuseAnchor(o.AnchorPCR, q))
		var limits findings
		var err error
		if kept.Faults, limits, err = policy.judge(boot.Boot, o.Rules.view); err != nil {
			return booted{err: err}, found
		}
		found.add(limits)
	}
	kept.Digest, kept.Limits = sml.DigestOfPCRs(e.PCRs, kept.PCRs), found.limits
	b = kept.outcome(first, o)
	if found.failed() {
		b.settled = nil
	}
	if boot == nil || len(b.faults) > 0 && len(boot.unknown(kept.PCRs)) > 0 {
		b.kept = nil // systemd may have been about to write the record that is lacking.
	}
	return b, found
}

// pinning says what the boot aggregate has shown: that the first pcrs PCRs of a bank
// held the firmware's events when IMA started, or, with all set, every quoted event.
type pinning struct {
	bank crypto.Hash
	pcrs int
	all  bool
}

// checkBootAggregate wants IMA's first record to be the kernel's hash of this boot's
// PCRs. A policy that lists the record thereby lists the boot. Without this
// check, an attacker could boot a kernel that measures nothing, and play the log
// of a good boot into IMA's PCR. The log may be nil.
func checkBootAggregate(first sml.Measurement, q *quoted, log *eventlog.Log) (pinning, findings) {
	if first == nil {
		return pinning{}, findings{} // Check 9 has said that there is no IMA log.
	}
	item := itemOf(first)
	if !isBootAggregate(item) || item.Class != sml.ClassFile {
		return pinning{}, failure(CheckBootAggregate, "the IMA log does not begin with boot_aggregate")
	}
	bank, known := imalog.Algorithm(item.Algorithm)
	if !known || q.pcrs[pcrName{bank, 0}] == nil {
		return pinning{}, failure(CheckBootAggregate, "the boot aggregate is of the bank %.16q, which the quote lacks", item.Algorithm)
	}
	// The values stop at a gap. Root could otherwise leave out a PCR that tells of
	// a bad boot, and fill a later one with its good value.
	var values [][]byte
	for pcr := 0; pcr < bootPCRs && q.pcrs[pcrName{bank, pcr}] != nil; pcr++ {
		values = append(values, q.pcrs[pcrName{bank, pcr}])
	}
	if n := aggregated(bank, values, item.Digest); n > 0 {
		return pinning{bank, n, true}, findings{}
	}
	if log != nil {
		if n := aggregated(bank, tie(log, bank, q).beforeSystemd(values), item.Digest); n > 0 {
			return pinning{bank, n, false}, findings{}
		}
	}
	switch {
	case len(values) < bootPCRs:
		return pinning{}, failure(CheckBootAggregate, "the quote leaves out PCR %d of the boot aggregate's bank, %v", len(values), bank)
	case isZero(item.Digest):
		return pinning{}, failure(CheckBootAggregate, "the boot aggregate is zero: IMA started without a TPM")
	case log == nil:
		return pinning{}, failure(CheckBootAggregate, "the boot aggregate does not match PCRs 0 to 9; if systemd extends them after the kernel starts, the agent must send the firmware's log and systemd's")
	}
	return pinning{}, failure(CheckBootAggregate, "the boot aggregate does not match PCRs 0 to 9, neither as they are nor as they were before systemd's records")
}

// aggregated returns how many of the values have this digest, or 0.
func aggregated(bank crypto.Hash, values [][]byte, digest []byte) int {
	h := bank.New()
	for pcr, value := range values {
		h.Write(value)
		// SHA-1 and old kernels stop after PCR 7.
		if (pcr == 7 || pcr == 9) && bytes.Equal(h.Sum(nil), digest) {
			return pcr + 1
		}
	}
	return 0
}

// beforeSystemd takes systemd's records off the quoted values of the first PCRs. A
// value stays as it is unless the logs lead to it, and its later events can be systemd's.
func (t *tiedBoot) beforeSystemd(quoted [][]byte) [][]byte {
	values, firmware := slices.Clone(quoted), t.log.Replay(t.Bank, false)
	for pcr := range values {
		if !t.Known[pcr] || slices.ContainsFunc(t.PCRs[pcr][t.firmware[pcr]:], t.foreign) {
			continue
		}
		if values[pcr] = firmware[pcr]; values[pcr] == nil {
			values[pcr] = t.log.Start(t.Bank, pcr)
		}
	}
	return values
}

// canBeSystemds wants a line of text that gives the digest, which no program, key or
// UTF-16 command line is. An attacker could otherwise let a good boot run to its end,
// load one more kernel, and have that kernel forge the good boot's aggregate and
// pass its own events off as systemd's.
func canBeSystemds(e eventlog.Event, bank crypto.Hash) bool {
	h := bank.New()
	h.Write(e.Data)
	isControl := func(c byte) bool { return c < ' ' }
	return e.PCR != grubPCR && len(e.Data) > 0 && !slices.ContainsFunc(e.Data, isControl) && bytes.Equal(h.Sum(nil), e.Digests[bank])
}

// itemOf takes an IMA record that check 9 has decoded.
func itemOf(m sml.Measurement) sml.Item {
	record, _ := m.IMA()
	return fromRecord(record).Item
}
