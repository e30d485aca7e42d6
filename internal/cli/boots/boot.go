// Package boots gathers what `dendro boot` is given, and extends a boot policy with it.
// The validator and the policy have all the rules.
package boots

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/dendro/internal/boot/eventlog"
	bootpolicy "example.com/dendro/internal/boot/policy"
	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/cli/report"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// Kinds are the files that hold a boot.
const Kinds = input.FirmwareLog | input.Evidence

// Boot is the logs of one boot, and what is known of its PCRs.
type Boot struct {
	Name   string
	Expect []validator.Expect
	// FromEvidence says that the boot came with its other logs.
	FromEvidence bool

	firmware, systemd []byte
	ima               []imalog.Entry
	damage            []validator.Tamper
}

// Parse reads a firmware's log, or evidence.
func Parse(data []byte) (*Boot, error) {
	return input.Parse(data, Kinds, func(data []byte) (*Boot, error) {
		if _, isJSON := input.JSON(data); isJSON {
			return fromEvidence(data)
		} else if len(data) == 0 {
			return nil, input.Unreadable(data, Kinds.String())
		}
		_, err := eventlog.Parse(data, nil)
		return &Boot{firmware: data}, err
	})
}

func fromEvidence(data []byte) (*Boot, error) {
	in, err := load.Parse(data, input.Evidence)
	if err != nil {
		return nil, err
	}
	logs := in.Evidence.Boot
	if logs != nil && len(logs.Firmware) == 0 && logs.Problem != "" {
		return nil, fmt.Errorf("the evidence has no firmware log; the agent says: %v", logs.Problem)
	} else if logs == nil || len(logs.Firmware) == 0 {
		return nil, errors.New("the evidence has no firmware log: the machine keeps none, or the agent is too old or set not to send it")
	}
	log, err := eventlog.Parse(logs.Firmware, logs.Systemd)
	if err != nil {
		return nil, err
	}
	b := &Boot{FromEvidence: true, firmware: logs.Firmware, systemd: logs.Systemd}
	if in.Damage != nil {
		b.damage = []validator.Tamper{{Check: "evidence", Detail: strings.TrimPrefix(in.Damage.Error(), input.ErrTamper.Error()+": ")}}
	}
	for _, m := range in.Log {
		if record, err := m.IMA(); err == nil && record.PCR == load.IMAPCR {
			b.ima = []imalog.Entry{{Record: record}}
			break
		}
	}
	for _, pcr := range in.Evidence.PCRs {
		// The other PCRs are IMA's, the anchor's and the agent's.
		ofBoot := pcr.Index < eventlog.AggregatePCRs || pcr.Index != load.IMAPCR && slices.Contains(logs.PCRs, pcr.Index)
		if bank, known := imalog.Algorithm(pcr.Bank); known && ofBoot && slices.Contains(log.Banks, bank) {
			b.Expect = append(b.Expect, validator.Expect{Bank: bank, PCR: uint32(pcr.Index), Value: pcr.Value}) //nolint:gosec // The validator checks the range.
		}
	}
	return b, nil
}

// AddSystemd reads systemd's log of the same boot.
func (b *Boot) AddSystemd(data []byte) (*Boot, error) {
	return input.Parse(data, input.SystemdLog, func(data []byte) (*Boot, error) {
		b.systemd = data
		_, err := eventlog.Parse(b.firmware, data)
		return b, err
	})
}

// AddIMA reads IMA's log of the same boot.
func (b *Boot) AddIMA(data []byte) (_ *Boot, err error) {
	if b.ima, err = imalog.Parse(data); err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(b.ima, func(e imalog.Entry) bool { return !e.Intact() }); i >= 0 {
		detail := fmt.Sprintf("record %d of the IMA log does not match its own template hash", i+1)
		b.damage = append(b.damage, validator.Tamper{Check: validator.CheckTemplateHash, Detail: detail})
	}
	return b, nil
}

// Judge replays the boot. The policy may be nil.
func (b *Boot) Judge(policy *validator.BootPolicy) (*report.Boot, error) {
	v, err := validator.ReplayBoot(b.firmware, b.systemd, validator.BootOptions{IMA: b.ima, Expect: b.Expect, Policy: policy})
	if err != nil {
		return nil, load.Named(b.Name, err)
	}
	v.Tamper, v.OK = append(v.Tamper, b.damage...), v.OK && len(b.damage) == 0
	if b.FromEvidence {
		v.Limits = append(v.Limits, "The quote's signature was not checked. `dendro verify` checks it.")
	}
	return report.NewBoot(sml.Text(b.Name), v, v.Boot, bootpolicy.Describe(v.Boot), policy != nil), nil
}
