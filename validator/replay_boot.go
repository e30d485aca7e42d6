package validator

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"example.com/dendro/internal/boot/eventlog"
	bootpolicy "example.com/dendro/internal/boot/policy"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// BootOptions says what the logs of a boot are judged against. Each part is optional.
type BootOptions struct {
	// IMA is the same boot's IMA log, or the start of it. Its boot aggregate shows
	// which events came before the kernel started.
	IMA []imalog.Entry
	// Expect has values of PCRs. systemd's log may go on after them.
	Expect []Expect
	Policy *BootPolicy
}

// BootVerdict is the judgement of a boot's logs.
type BootVerdict struct {
	OK bool `json:"ok"`
	// Events counts what both logs say was extended.
	Events int `json:"events"`
	// PCRs has what both logs replay to, by bank and index.
	PCRs map[string]map[int]sml.Hex `json:"pcrs"`
	// SecureBoot is nil if no event that matches its digest says.
	SecureBoot *bool    `json:"secure_boot"`
	Faults     []Fault  `json:"faults"`
	Tamper     []Tamper `json:"tamper"`
	Limits     []string `json:"limits"`
	// Boot has the events that were judged.
	//
	// Deprecated: Only dendro itself needs this.
	Boot *eventlog.Boot `json:"-"`
}

// ReplayBoot judges the logs of a boot that come without a quote. systemd's may be empty.
func ReplayBoot(firmware, systemd []byte, options BootOptions) (*BootVerdict, error) {
	log, err := eventlog.Parse(firmware, systemd)
	if err != nil {
		return nil, err
	} else if len(log.Firmware) == 0 {
		return nil, errors.New("the firmware's log has no events")
	}
	r := &BootVerdict{Events: len(log.Firmware) + len(log.Systemd), PCRs: map[string]map[int]sml.Hex{}}
	// The logs' own values stand in for a quote, except where a value is expected.
	q := &quoted{pcrs: map[pcrName][]byte{}}
	for _, bank := range log.Banks {
		values := map[int]sml.Hex{}
		for pcr := range sml.NumPCRs {
			q.pcrs[pcrName{bank, pcr}] = log.Start(bank, pcr)
		}
		for pcr, value := range log.Replay(bank, true) {
			values[pcr], q.pcrs[pcrName{bank, pcr}] = value, value
		}
		r.PCRs[bankName(bank)] = values
	}
	v := newVerdict(&Rules{})
	found, err := options.expect(log, q)
	if err != nil {
		return nil, err
	}
	v.add(found)

	boot := tie(log, log.Bank(), q)
	pins := pinning{bank: boot.Bank, pcrs: bootPCRs}
	if i := slices.IndexFunc(options.IMA, func(e imalog.Entry) bool { return e.PCR == imaPCR }); i >= 0 {
		pins, found = checkBootAggregate(sml.AppendIMA(nil, options.IMA[i].Record), q, log)
		v.add(found)
	} else if len(options.IMA) > 0 {
		v.add(failure(CheckBootAggregate, "the IMA log has no record for PCR %d, and so no boot aggregate", imaPCR))
	}
	boot.pin(pins)
	if options.Policy != nil {
		faults, found, _ := options.Policy.judge(boot.Boot, nil) // Only a catalog can fail.
		v.Faults = append(v.Faults, faults...)
		v.add(found)
	}
	v.conclude()
	r.OK, r.Faults, r.Tamper, r.Limits = v.OK, v.Faults, v.Tamper, v.Limits
	r.Boot, r.SecureBoot = boot.Boot, bootpolicy.Describe(boot.Boot).SecureBoot
	return r, nil
}

// expect compares the logs with the expected values, and puts those into q.
func (o BootOptions) expect(log *eventlog.Log, q *quoted) (found findings, err error) {
	var ofIMA []Expect
	given := map[pcrName][]byte{}
	for _, e := range o.Expect {
		name := pcrName{e.Bank, int(min(e.PCR, sml.NumPCRs))}
		switch {
		case !e.Bank.Available() || name.index == sml.NumPCRs:
			return found, fmt.Errorf("there is no %v PCR %d", e.Bank, e.PCR)
		case len(e.Value) != e.Bank.Size():
			return found, fmt.Errorf("a %v PCR has %d bytes, and the expected value has %d", e.Bank, e.Bank.Size(), len(e.Value))
		case e.PCR == imaPCR && len(o.IMA) > 0:
			ofIMA = append(ofIMA, e)
		case q.pcrs[name] == nil:
			found.fail(CheckBootLog, "the logs have no %v bank to give PCR %d the value %x", e.Bank, e.PCR, e.Value)
		case given[name] != nil && !bytes.Equal(given[name], e.Value):
			return found, fmt.Errorf("two values are expected of %v PCR %d", e.Bank, e.PCR)
		case given[name] == nil:
			replayed := q.pcrs[name]
			given[name], q.pcrs[name] = e.Value, e.Value
			if !bytes.Equal(replayed, e.Value) && (name.index >= eventlog.BootPCRs || !tie(log, e.Bank, q).Known[name.index]) {
				found.fail(CheckBootLog, "the logs give %v PCR %d the value %x, not %x", e.Bank, e.PCR, replayed, e.Value)
			}
		}
	}
	unvouched := slices.DeleteFunc(watchedPCRs(o.Policy), func(pcr int) bool { return given[pcrName{log.Bank(), pcr}] != nil })
	if len(given) == 0 {
		found.limit("No PCR value was given, so nothing shows that a machine booted as these logs say.")
	} else if len(unvouched) > 0 {
		found.limit("No %v value was given for %s, so nothing vouches for the events there.", log.Bank(), namePCRs(unvouched))
	}
	if len(ofIMA) > 0 {
		ima, err := Replay(o.IMA, ReplayOptions{Expect: ofIMA})
		if err != nil {
			return found, err
		}
		found.add(findings{ima.Tamper, ima.Limits})
	}
	return found, nil
}
