package validator_test

import (
	"crypto"
	"crypto/sha1"
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/boot/eventlog"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

func bootFile(boot, name string) []byte {
	return must(os.ReadFile("../internal/boot/eventlog/testdata/" + boot + "/" + name))
}

func bootLog(boot string) *eventlog.Log {
	return must(eventlog.Parse(bootFile(boot, "binary_bios_measurements"), bootFile(boot, "tpm2-measure.log")))
}

func booted(boot string) *et.Machine { return et.Booted(1, bootLog(boot)) }

func TestGoodUKIBootPassesWithNoFlag(t *testing.T) {
	for _, boot := range []string{"uki-a", "uki-separators"} {
		m := booted(boot)
		if v := audit(t, evidence(m), options(m)); !v.OK || v.BootJudged || len(v.Limits) > 0 {
			t.Errorf("%s: got %+v", boot, v)
		}
	}
}

// Without a boot policy, logs fail nothing. They may only fail to explain systemd's extends.
func TestLogsThatDoNotHelp(t *testing.T) {
	for limit, spoil := range map[string]func(*sml.Evidence){
		"no firmware log.":             func(e *sml.Evidence) { e.Boot.Firmware = nil },
		`says "it is\x1b gone"`:        func(e *sml.Evidence) { e.Boot.Firmware, e.Boot.Problem = nil, "it is\x1b gone" },
		"event 1 at offset":            func(e *sml.Evidence) { e.Boot.Firmware = e.Boot.Firmware[:100] },
		"larger than the limit":        func(e *sml.Evidence) { e.Boot.Firmware = make([]byte, eventlog.MaxSize+1) },
		"systemd's log: record 0":      func(e *sml.Evidence) { e.Boot.Systemd = []byte("{") },
		"SHA-1, which the quote lacks": func(e *sml.Evidence) { e.Boot.Firmware = append([]byte{1}, make([]byte, 31)...) },
		"do not replay to the quoted PCR 0": func(e *sml.Evidence) {
			l := must(eventlog.Parse(e.Boot.Firmware, nil))
			l.Locality = 3
			e.Boot.Firmware, _ = l.Encode()
		},
	} {
		m := booted("uki-a")
		e := evidence(m)
		spoil(e)
		wantGood(t, audit(t, e, options(m)), limit)

		m = booted("uki-separators")
		e, o := evidence(m), options(m)
		spoil(e)
		wantOnly(t, audit(t, e, o), validator.CheckBootAggregate, "does not match")
		o.IgnorePCRs = []int{9}
		wantGood(t, audit(t, e, o), "not compared")
	}
}

func TestOnePCRThatDoesNotReplayLeavesTheOthersExplained(t *testing.T) {
	log := bootLog("uki-a")
	log.Firmware = append(log.Firmware, et.Text(5, "an event that the firmware does not log"))
	m := et.Booted(1, log)
	m.Boot.Firmware = log.Firmware[:len(log.Firmware)-1]
	m.Record(et.Text(9, "nvpcr-separator"))
	wantGood(t, audit(t, evidence(m), options(m)), "quoted PCR 5.")
}

// In each case a kernel has played a good boot's aggregate, and the firmware's log is the good one.
func TestRecordsDoNotTieAnotherBootToTheAggregate(t *testing.T) {
	lying := et.Text(4, "a kernel")
	lying.Data = []byte("os-separator")
	for name, boot := range map[string]func(*et.Machine){
		"another kernel ran":           func(m *et.Machine) { m.PCRs[4][0] ^= 1 },
		"an empty PCR was extended":    func(m *et.Machine) { m.PCRs[8][0] ^= 1 },
		"a second kernel as a record":  func(m *et.Machine) { m.Record(et.Text(4, "MZ\x00\x00PE\x00\x00")) },
		"a kernel under a false text":  func(m *et.Machine) { m.Record(lying) },
		"a GRUB command as a record":   func(m *et.Machine) { m.Record(et.Text(8, "linux /vmlinuz ima_policy=")) },
		"a command line as a record":   func(m *et.Machine) { m.Record(et.Text(9, "i\x00m\x00a\x00")) },
		"an extend that has no record": func(m *et.Machine) { m.Record(et.Text(9, "x")); m.Boot.Systemd = nil },
	} {
		t.Run(name, func(t *testing.T) {
			m := booted("uki-a")
			boot(m)
			wantOnly(t, audit(t, evidence(m), options(m)), validator.CheckBootAggregate, "does not match")
		})
	}
}

func TestOnlySystemdsLogMayRunAheadOfTheQuote(t *testing.T) {
	m := booted("uki-separators")
	m.Boot.Systemd = append(m.Boot.Systemd, et.Text(9, "later"))
	if v := audit(t, evidence(m), options(m)); !v.OK || len(v.Limits) > 0 {
		t.Errorf("got %+v", v)
	}
	m = booted("uki-a")
	m.Boot.Firmware = append(m.Boot.Firmware, et.Text(4, "later"))
	wantGood(t, audit(t, evidence(m), options(m)), "quoted PCR 4.")
}

func TestPCRsOfTheBootAreNoAnchors(t *testing.T) {
	m := booted("uki-a")
	m.PCRs[13][0] = 1 // Some program uses it, and keeps no log.
	e, o := evidence(m), options(m)
	wantGood(t, audit(t, e, o), "")
	e.Boot.PCRs = without(e.Boot.PCRs, 13)
	wantOnly(t, audit(t, e, o), validator.CheckAnchor, "PCR 13 holds")
	o.AnchorPCR = 12
	wantOnly(t, audit(t, evidence(m), o), validator.CheckAnchor, "does not anchor in PCR 12")
}

func TestForgedRecordHidesNoWipedAnchor(t *testing.T) {
	m := booted("uki-a")
	sealed := m.Seal(1)
	m.Record(eventlog.Event{PCR: 13, Digests: map[crypto.Hash][]byte{crypto.SHA256: sealed[:]}})
	m.Wipe()
	e, o := evidence(m), options(m)
	o.AnchorPCR = 13
	if v := audit(t, e, o); !slices.ContainsFunc(v.Tamper, func(x validator.Tamper) bool { return strings.Contains(x.Detail, "wiped") }) {
		t.Errorf("got %+v", v)
	}
	e.Boot.PCRs = without(e.Boot.PCRs, 13)
	wantOnly(t, audit(t, e, o), validator.CheckAnchor, "wiped")
}

func replayBoot(boot string, o validator.BootOptions) *validator.BootVerdict {
	return must(validator.ReplayBoot(bootFile(boot, "binary_bios_measurements"), bootFile(boot, "tpm2-measure.log"), o))
}

func TestReplayBoot(t *testing.T) {
	ima := func(boot string) []imalog.Entry {
		return must(imalog.Parse(bootFile(boot, "binary_runtime_measurements")))
	}
	m := booted("uki-separators")
	expect := func(pcr uint32, value []byte) []validator.Expect {
		return []validator.Expect{{Bank: crypto.SHA256, PCR: pcr, Value: value}}
	}
	for name, c := range map[string]struct {
		options validator.BootOptions
		tamper  validator.Check
	}{
		"nothing":              {},
		"its IMA log":          {options: validator.BootOptions{IMA: ima("uki-separators")}},
		"its value":            {options: validator.BootOptions{Expect: expect(9, m.PCRs[9][:])}},
		"the firmware's value": {options: validator.BootOptions{Expect: expect(9, m.Boot.Replay(crypto.SHA256, false)[9])}},
		"an empty PCR":         {options: validator.BootOptions{Expect: expect(8, make([]byte, 32))}},
		"another IMA log":      {validator.BootOptions{IMA: ima("uki-cmdline")}, validator.CheckBootAggregate},
		"another value":        {validator.BootOptions{Expect: expect(4, m.PCRs[9][:])}, validator.CheckBootLog},
		"the first value":      {validator.BootOptions{Expect: expect(4, make([]byte, 32))}, validator.CheckBootLog},
		"a PCR without events": {validator.BootOptions{Expect: expect(8, m.PCRs[9][:])}, validator.CheckBootLog},
		"another IMA PCR":      {validator.BootOptions{IMA: ima("uki-separators"), Expect: expect(10, m.PCRs[9][:])}, validator.CheckIMA},
		"another bank":         {validator.BootOptions{Expect: []validator.Expect{{Bank: crypto.SHA224, Value: make([]byte, 28)}}}, validator.CheckBootLog},
	} {
		v := replayBoot("uki-separators", c.options)
		if v.OK != (c.tamper == "") || !v.OK && v.Tamper[0].Check != c.tamper || sml.Hash(v.PCRs["sha256"][11]) != m.PCRs[11] {
			t.Errorf("%s: got ok=%v, %+v", name, v.OK, v.Tamper)
		}
	}
	short := validator.BootOptions{Expect: expect(4, make([]byte, sha1.Size))}
	if _, err := validator.ReplayBoot(bootFile("uki-a", "binary_bios_measurements"), nil, short); err == nil {
		t.Error("a value of the wrong size was taken")
	}
	if _, err := validator.ReplayBoot(nil, nil, validator.BootOptions{}); err == nil {
		t.Error("an empty log was judged")
	}
}
