package validator

import (
	"crypto"
	"fmt"
	"slices"
	"strings"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/sml"
)

// unusable fails a verdict that needs the boot's logs, and is a limit of any other.
func unusable(needed bool, format string, args ...any) findings {
	why := fmt.Sprintf(format, args...)
	if needed {
		return failure(CheckBootLog, "the boot cannot be judged: %s", why)
	}
	return caveat("A boot policy could not judge this boot: %s.", why)
}

// readBootLogs returns nil if there is no firmware log that can be read. It does
// without systemd's if it must: the PCRs then show whether that matters.
func readBootLogs(logs *sml.BootLogs, needed bool) (_ *eventlog.Log, found findings) {
	switch {
	case logs != nil && len(logs.Firmware) == 0 && logs.Problem != "":
		return nil, unusable(needed, "the evidence has no firmware log, and the agent says %.200q; "+
			"one cause is that Secure Boot is off, since some versions of GRUB then do not pass the log on", string(logs.Problem))
	case logs == nil || len(logs.Firmware) == 0:
		return nil, unusable(needed, "the evidence has no firmware log")
	case logs.Problem != "":
		found.limit("The agent could not read a log of the boot: %.200q.", string(logs.Problem))
	}
	log, both := eventlog.Parse(logs.Firmware, logs.Systemd)
	if both == nil {
		return log, found
	}
	log, err := eventlog.Parse(logs.Firmware, nil)
	if err != nil {
		return nil, unusable(needed, "%v", sml.Text(err.Error()))
	}
	found.limit("A log of the boot is damaged, and was left out: %v.", sml.Text(both.Error()))
	return log, found
}

// tiedBoot is a boot whose Known PCRs have exactly the events that the quote vouches for.
type tiedBoot struct {
	*eventlog.Boot
	log *eventlog.Log
	// firmware counts the events of each PCR that the firmware's log claims.
	firmware [eventlog.BootPCRs]int
}

// tie compares the logs with the quote, in every PCR whether it has events or not.
// systemd's log may have gone on since the quote, and the firmware's cannot have.
func tie(log *eventlog.Log, bank crypto.Hash, q *quoted) *tiedBoot {
	t := &tiedBoot{Boot: log.Unchecked(bank), log: log}
	for _, e := range log.Firmware {
		if e.PCR < eventlog.BootPCRs && e.Digests[bank] != nil {
			t.firmware[e.PCR]++
		}
	}
	for pcr := range eventlog.BootPCRs {
		n := log.Explained(t.Boot, pcr, q.pcrs[pcrName{bank, pcr}])
		if t.Pinned[pcr], t.Known[pcr] = -1, n >= t.firmware[pcr]; t.Known[pcr] {
			t.PCRs[pcr] = t.PCRs[pcr][:n]
		}
	}
	return t
}

// tieJudgedBank ties the bank that a policy judges, and wants PCRs 0 to 9 to replay.
// A policy refuses any higher PCR that it judges and that does not.
func tieJudgedBank(log *eventlog.Log, q *quoted, needed bool) (_ *tiedBoot, found findings) {
	bank := log.Bank()
	if q.pcrs[pcrName{bank, 0}] == nil {
		return nil, unusable(needed, "the firmware's log is of the bank %v, which the quote lacks", bank)
	}
	t := tie(log, bank, q)
	if unknown := t.unknown(watchedPCRs(nil)); len(unknown) > 0 {
		found = unusable(needed, "its logs do not replay to the quoted %s", namePCRs(unknown))
	}
	if needed && bank != crypto.SHA256 {
		found.limit("The firmware's log has no SHA-256, so the boot was judged in the %v bank. That holds only if the firmware extends that bank, and is only as strong as its hash.", bank)
	}
	return t, found
}

// unknown returns those of the PCRs that the logs do not explain.
func (t *tiedBoot) unknown(pcrs []int) []int {
	return slices.DeleteFunc(slices.Clone(pcrs), func(pcr int) bool { return t.Known[pcr] })
}

// pin marks where IMA started. The events of one bank say nothing of another's.
func (t *tiedBoot) pin(p pinning) {
	for pcr := range p.pcrs {
		switch {
		case p.bank != t.Bank || !t.Known[pcr]:
		case p.all || slices.ContainsFunc(t.PCRs[pcr][t.firmware[pcr]:], t.foreign):
			t.Pinned[pcr] = len(t.PCRs[pcr])
		default:
			t.Pinned[pcr] = t.firmware[pcr]
		}
	}
}

func (t *tiedBoot) foreign(e eventlog.Event) bool { return !canBeSystemds(e, t.Bank) }

// excuseAnchor lets the anchor's PCR count as empty. Check 12 wants it to hold
// seals and nothing else, whatever the logs say.
func (t *tiedBoot) excuseAnchor(pcr int, q *quoted) findings {
	if pcr == 0 || t.Known[pcr] || q.pcr(pcr) == nil || len(t.PCRs[pcr]) > 0 {
		return findings{}
	}
	t.Known[pcr] = true
	return caveat("PCR %d holds the agent's anchor, so the boot policy took it for empty.", pcr)
}

func namePCRs(pcrs []int) string {
	list := strings.ReplaceAll(strings.Trim(fmt.Sprint(pcrs), "[]"), " ", ", ")
	if len(pcrs) == 1 {
		return "PCR " + list
	}
	return "PCRs " + list
}
