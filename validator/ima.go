package validator

import (
	"bytes"
	"maps"
	"slices"

	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// imaPCR is IMA's own PCR. Every quote must have it.
const imaPCR = 10

// isBootAggregate knows both names. A kernel that starts IMA late, to wait for
// its TPM's driver, uses the second.
func isBootAggregate(item sml.Item) bool {
	return string(item.Name) == "boot_aggregate" || string(item.Name) == "boot_aggregate_late"
}

// imaState is what the IMA records up to a checkpoint amount to.
type imaState struct {
	Replay sml.Replay `json:"replay"`
	// First is the first record for IMA's own PCR, which should be the boot aggregate.
	First sml.Measurement `json:"first,omitempty"`
	// Anchored is the latest of the evidence's anchors that a PCR was seen to hold.
	Anchored sml.Hash `json:"anchored,omitzero"`
	// Pending holds each PCR's latest anchor, until a match covers it.
	Pending map[int]sml.Hash `json:"pending,omitempty"`
	// Behind holds each PCR that the quote found short of the checkpoint.
	Behind map[int]lag `json:"behind,omitempty"`
	// Strays counts the anchors that the evidence does not account for. Those
	// before another kernel's boot aggregate are in Kexec instead.
	Strays int `json:"strays,omitempty"`
	Kexec  int `json:"kexec,omitempty"`
}

// lag is a value that a PCR had, and how many of its records came after that.
type lag struct {
	Value   sml.Hex `json:"value"`
	Records int     `json:"records"`
}

func (s imaState) clone() imaState {
	s.Replay, s.Pending, s.First = s.Replay.Clone(), maps.Clone(s.Pending), slices.Clone(s.First)
	return s
}

// checkIMA holds the IMA records against their PCRs. The kernel logs a record
// before it extends it, so a PCR may stop short of the checkpoint. The tail has
// nothing else to rest on, so its PCRs must cover it; checkIMA returns it if so.
func (a *audit) checkIMA() []sml.Measurement {
	// ahead counts, for each PCR that a prefix matched, the records after that prefix.
	ahead := map[int]int{}
	replay := &a.ima.Replay
	confirm := func(pcr int) {
		if replay.Confirm(pcr, a.quoted.pcr(pcr)) {
			if anchor, ok := a.ima.Pending[pcr]; ok {
				a.ima.Anchored = anchor
				delete(a.ima.Pending, pcr)
			}
			ahead[pcr] = 0
		}
	}
	for pcr := range replay.Values { // those of an earlier audit
		if behind, ok := a.ima.Behind[pcr]; ok && bytes.Equal(behind.Value, a.quoted.pcr(pcr)) {
			ahead[pcr] = behind.Records
		}
		confirm(pcr)
	}
	follow := func(m sml.Measurement) {
		record, err := m.IMA()
		if err != nil {
			return
		}
		if a.ima.First == nil && record.PCR == imaPCR {
			a.ima.First = m
		}
		pcr := int(min(record.PCR, sml.NumPCRs))
		if anchor, ok := a.accountFor(record); ok && pcr < sml.FirstResettablePCR && !a.ignores(pcr) {
			if a.ima.Pending == nil {
				a.ima.Pending = map[int]sml.Hash{}
			}
			a.ima.Pending[pcr] = anchor
		}
		if n, matched := ahead[pcr]; matched {
			ahead[pcr] = n + 1
		}
		replay.Extend(record)
		confirm(pcr)
	}
	for _, m := range a.evidence.Measurements {
		if m.Kind() == sml.KindIMA {
			follow(m)
		}
	}

	a.checkpointed = a.ima.clone()
	a.checkpointed.Behind = map[int]lag{}
	for pcr, n := range ahead {
		if n > 0 {
			a.checkpointed.Behind[pcr] = lag{a.quoted.pcr(pcr), n}
		}
	}
	var tail []sml.Measurement
	inTail, unbound := map[int]bool{}, 0
	for _, m := range a.evidence.Tail {
		if record, err := m.IMA(); err != nil {
			a.tamper(CheckIMA, "the records after the last checkpoint include one that is not IMA's")
		} else if pcr := int(min(record.PCR, sml.NumPCRs)); a.bindsTail(pcr) {
			follow(m)
			tail, inTail[pcr] = append(tail, m), true
		} else {
			unbound++
		}
	}
	if unbound > 0 {
		a.limit("IMA records after the last checkpoint that no PCR vouches for were not judged (%d).", unbound)
	}

	covered := true
	pcrs := slices.AppendSeq([]int{imaPCR}, maps.Keys(replay.Values))
	slices.Sort(pcrs)
	for _, pcr := range slices.Compact(pcrs) {
		_, named := replay.Values[pcr]
		n, matched := ahead[pcr]
		covered = covered && (!inTail[pcr] || matched && n == 0)
		switch value := a.quoted.pcr(pcr); {
		case a.ignores(pcr):
			a.limit("PCR %d was not compared with the IMA log, so its records rest on the agent alone.", pcr)
		case value == nil:
			a.tamper(CheckPCRs, "the quote leaves out PCR %d, which IMA extends", pcr)
		case matched && n > 0 && inTail[pcr]:
			a.tamper(CheckIMA, "the last %d IMA records are in neither a checkpoint nor PCR %d", n, pcr)
		case matched && n > 0:
			a.limit("The last %d IMA records had not reached PCR %d, so they rest on the agent alone.", n, pcr)
		case matched:
		case !named && !isZero(value):
			a.tamper(CheckIMA, "PCR %d was extended, but the log has no IMA record for it", pcr)
		case !named:
			a.limit("There is no IMA log in PCR %d, so nothing ties the measurements to the boot.", pcr)
		case pcr != imaPCR && isZero(value) && !inTail[pcr]:
			a.limit("No IMA record had reached PCR %d, so its records rest on the agent alone.", pcr)
		case slices.ContainsFunc(a.evidence.Measurements, saysFull):
			a.tamper(CheckIMA, "PCR %d has gone on past the end of the log, which is full", pcr)
		default:
			a.tamper(CheckIMA, "no part of the IMA log replays to the quoted PCR %d", pcr)
		}
	}
	if len(ahead) > 0 && !replay.Native {
		a.limit("This kernel fills the SHA-256 bank with SHA-1 hashes, so IMA's PCR is only as strong as SHA-1.")
	}
	if !covered {
		return nil
	}
	return tail
}

func (a *audit) ignores(pcr int) bool { return slices.Contains(a.options.IgnorePCRs, pcr) }

func saysFull(m sml.Measurement) bool {
	if m.Kind() != sml.KindNotice {
		return false
	}
	notice, err := m.Notice()
	return err == nil && notice.Code == sml.NoticeFull
}

func isZero(b []byte) bool { return !slices.ContainsFunc(b, func(c byte) bool { return c != 0 }) }

// checkBootAggregate ties the IMA log to the quoted boot PCRs.
func (a *audit) checkBootAggregate() {
	const bootPCRs = 10
	for pcr := range bootPCRs {
		if a.quoted.pcr(pcr) == nil {
			a.tamper(CheckPCRs, "the quote leaves out PCR %d, which records the boot", pcr)
			return
		}
	}
	if a.ima.First == nil {
		return
	}
	if slices.ContainsFunc(a.options.IgnorePCRs, func(pcr int) bool { return pcr < bootPCRs }) {
		a.limit("The boot aggregate was not compared with PCRs 0 to 9.")
		return
	}
	item, _ := a.ima.First.Item() // checkIMA has decoded it.
	if !isBootAggregate(item) || item.Class != sml.ClassFile {
		a.tamper(CheckBootAggregate, "the IMA log does not begin with boot_aggregate")
		return
	}
	bank, known := imalog.Algorithm(item.Algorithm)
	if !known || a.quoted.pcrs[pcrName{bank, 0}] == nil {
		a.tamper(CheckBootAggregate, "the boot aggregate is of the bank %.16q, which the quote lacks", item.Algorithm)
		return
	}
	// SHA-1 and old kernels stop after PCR 7.
	h := bank.New()
	for pcr := range bootPCRs {
		h.Write(a.quoted.pcrs[pcrName{bank, pcr}])
		if (pcr == 7 || pcr == 9) && bytes.Equal(h.Sum(nil), item.Digest) {
			return
		}
	}
	if isZero(item.Digest) {
		a.tamper(CheckBootAggregate, "the boot aggregate is zero: IMA started without a TPM")
	} else {
		a.tamper(CheckBootAggregate, "the boot aggregate does not match PCRs 0 to 9; if the machine extends one of them after the kernel starts, as systemd 259 and later can, use --ignore-pcr 9")
	}
}
