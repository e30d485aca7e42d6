package validator_test

import (
	"bytes"
	"context"
	"crypto"
	"encoding/json"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"example.com/dendro/internal/boot/eventlog"
	bootpolicy "example.com/dendro/internal/boot/policy"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator"
)

func bootPolicy(log *eventlog.Log) *validator.BootPolicy {
	p, file := bootpolicy.New(), new(bytes.Buffer)
	must(0, p.Learn(log.Unchecked(crypto.SHA256)))
	must(0, p.Encode(file))
	return must(validator.ParseBootPolicy(file.Bytes()))
}

func underBoot(m *et.Machine, boot string) validator.Options {
	o := options(m)
	o.Rules = rules(validator.Wanted{Boot: bootPolicy(bootLog(boot))})
	return o
}

func hasFault(v *validator.Verdict, name sml.Text) bool {
	return !v.OK && slices.ContainsFunc(v.Faults, func(f validator.Fault) bool { return f.Name == name })
}

// counting is a machine that notes whether its last evidence had the boot's logs.
type counting struct {
	wire
	sent bool
}

func (c *counting) Quote(ctx context.Context, request sml.QuoteRequest) (*sml.Evidence, error) {
	e, err := c.Machine.Quote(ctx, request)
	c.sent = c.sent || len(e.Boot.Firmware)+len(e.Boot.Systemd) > 0
	return e, err
}

// again attests, and keeps the state as a file would.
func (c *counting) again(t *testing.T, o *validator.Options, ok, sent bool) *validator.Verdict {
	t.Helper()
	c.sent = false
	v := must(validator.Attest(t.Context(), c, *o))
	if v.OK != ok || c.sent != sent {
		t.Fatalf("got %+v with logs sent=%v; want ok=%v, sent=%v", v, c.sent, ok, sent)
	} else if v.State != nil {
		o.State = must(validator.ParseState(must(json.Marshal(v.State))))
	}
	return v
}

func TestBootPolicyNamesThePartInEachMode(t *testing.T) {
	for _, boot := range []string{"uki-a", "uki-b", "uki-separators", "uki-cmdline"} {
		for _, fast := range []bool{false, true} {
			m := booted(boot)
			m.Measure(et.Files(0, 3)...)
			m.Checkpoint()
			o := options(m)
			o.Rules, o.Fast = rules(validator.Wanted{Boot: bootPolicy(bootLog("uki-a")), Excludes: []string{".*"}}), fast
			v := must(validator.Attest(t.Context(), &wire{Machine: m}, o))
			bad := boot == "uki-cmdline"
			if v.OK == bad || !v.BootJudged || !v.IntegrityOnly || len(v.Tamper) > 0 || hasFault(v, "boot:cmdline") != bad || hasFault(v, "boot:initrd") {
				t.Errorf("%s, fast=%v: got %+v", boot, fast, v)
			}
			if bare := replayBoot(boot, validator.BootOptions{Policy: bootPolicy(bootLog("uki-a"))}); bare.OK == bad || !slices.Equal(bare.Faults, v.Faults) {
				t.Errorf("%s: the bare logs have the faults %+v, and the evidence %+v", boot, bare.Faults, v.Faults)
			}
		}
	}
}

func TestBootPolicyNeedsLogsThatReplay(t *testing.T) {
	m := booted("uki-a")
	o := underBoot(m, "uki-a")
	o.IgnorePCRs = []int{9} // It waives the aggregate, and no more.
	e := evidence(m)
	e.Boot.Firmware = nil
	wantOnly(t, audit(t, e, o), validator.CheckBootLog, "no firmware log")
	m.PCRs[5][0] ^= 1
	wantOnly(t, audit(t, evidence(m), o), validator.CheckBootLog, "PCR 5")

	for name, spoil := range map[string]func(*et.Machine){
		"extended": func(m *et.Machine) { m.PCRs[12][0] ^= 1 },
		"left out": func(m *et.Machine) { m.Quoted = without(m.Quoted, 12) },
	} {
		m = booted("uki-a")
		spoil(m)
		if v := audit(t, evidence(m), o); v.OK {
			t.Errorf("PCR 12 has no events and is %s: got %+v", name, v)
		}
	}
	if _, err := validator.Replay([]imalog.Entry{{}}, validator.ReplayOptions{Rules: o.Rules}); err == nil {
		t.Error("a boot policy was passed over for an IMA log")
	}
}

func TestBootPolicyBesideAnAnchorPCR(t *testing.T) {
	m := booted("uki-a")
	m.PCRs[13] = treebuilder.Extended(m.PCRs[13], m.Seal(1))
	e, o := evidence(m), underBoot(m, "uki-a")
	e.Boot.PCRs = without(e.Boot.PCRs, 13)
	if v := audit(t, e, o); v.OK {
		t.Errorf("nobody said that PCR 13 is the anchor's: got %+v", v)
	}
	o.AnchorPCR, o.Require = 13, sml.Anchored
	wantGood(t, audit(t, e, o), "took it for empty")
}

func TestBootPolicySettlesOnlyThisBootsAggregate(t *testing.T) {
	files := et.Files(0, 3)
	judge := func(boot *validator.BootPolicy, more ...imalog.Record) *validator.Verdict {
		m := booted("uki-b")
		m.Measure(slices.Concat(files, more)...)
		m.Checkpoint()
		o := options(m)
		o.Rules = rules(validator.Wanted{Reference: referenceOf(files), Boot: boot})
		return audit(t, evidence(m), o)
	}
	good := bootPolicy(bootLog("uki-a"))
	wantFaults(t, "no boot policy", judge(nil), "boot_aggregate changed")
	wantFaults(t, "a good boot", judge(good))
	wantFaults(t, "a second kernel", judge(good, et.File("boot_aggregate", "another")), "boot_aggregate changed")
	if v := judge(bootPolicy(bootLog("uki-cmdline"))); !hasFault(v, "boot_aggregate") || v.Faults[0].Detail == "" {
		t.Errorf("a bad boot: got %+v", v.Faults)
	}
}

func TestRepeatDoesNotMoveTheLogs(t *testing.T) {
	m := &counting{wire: wire{Machine: booted("uki-separators")}}
	o := options(m.Machine)
	m.again(t, &o, true, true)
	m.Record(et.Text(11, "shutdown"))
	m.again(t, &o, true, false)

	o.Rules = underBoot(m.Machine, "uki-a").Rules
	m.again(t, &o, true, true)
	m.Record(et.Text(15, "login:root"))
	if v := m.again(t, &o, true, false); !v.BootJudged {
		t.Errorf("got %+v", v)
	}
	m.Record(et.Text(11, "final"))
	m.again(t, &o, true, true)

	o.Rules = underBoot(m.Machine, "uki-cmdline").Rules
	first := m.again(t, &o, false, true)
	if v := m.again(t, &o, false, false); !slices.Equal(v.Faults, first.Faults) || !slices.Equal(v.Limits, first.Limits) {
		t.Errorf("got %+v, and before %+v", v, first)
	}
}

func TestStateVouchesOnlyForThePCRsThatItSaw(t *testing.T) {
	m := &counting{wire: wire{Machine: booted("uki-a")}}
	o := underBoot(m.Machine, "uki-a")
	m.again(t, &o, true, true)

	// The quote falls between an extend and its record.
	m.Record(et.Text(11, "shutdown"))
	m.Boot.Systemd = m.Boot.Systemd[:len(m.Boot.Systemd)-1]
	e := must(m.Machine.Quote(t.Context(), sml.QuoteRequest{Nonce: o.Nonce, From: o.Cursor()}))
	e.Boot.Firmware = nil
	wantOnly(t, audit(t, e, o), validator.CheckBootLog, "no firmware log")
	m.again(t, &o, false, true)
	m.Boot.Systemd = append(m.Boot.Systemd, et.Text(11, "shutdown"))
	m.again(t, &o, true, true)
}

func TestGoldenStateWithABoot(t *testing.T) {
	m := &counting{wire: wire{Machine: booted("uki-separators")}}
	o := options(m.Machine)
	o.State = must(validator.ParseState(must(os.ReadFile("testdata/v1/state-boot.json"))))
	m.again(t, &o, true, false)
}

// editLogs makes one edit that whoever has the logs can make, or that root can with the TPM.
func editLogs(t *rapid.T, m *et.Machine, good *eventlog.Log) {
	lists := []*[]eventlog.Event{&m.Boot.Firmware, &m.Boot.Systemd}
	list, other := rapid.SampledFrom(lists).Draw(t, "log"), rapid.SampledFrom(lists).Draw(t, "other")
	model := rapid.SampledFrom(slices.Concat(good.Firmware, good.Systemd)).Draw(t, "model")
	if len(*list) == 0 {
		return
	}
	i := rapid.IntRange(0, len(*list)-1).Draw(t, "event")
	// Half of the edits aim at an event that the good boot lacks.
	if bad := slices.IndexFunc(*list, func(e eventlog.Event) bool { return !hasEvent(good, e) }); bad >= 0 && rapid.Bool().Draw(t, "aim") {
		i = bad
	}
	e := &(*list)[i]
	switch rapid.SampledFrom([]string{"data", "type", "digest", "pcr", "drop", "move", "split", "extend"}).Draw(t, "edit") {
	case "data":
		e.Data, e.Kind = model.Data, model.Kind
	case "type":
		e.Type = rapid.SampledFrom([]uint32{model.Type, 3, 4, 0x80000010}).Draw(t, "type")
	case "digest":
		e.Digests = model.Digests
	case "pcr":
		e.PCR = model.PCR
	case "drop":
		*list = slices.Delete(*list, i, i+1)
	case "move":
		moved := *e
		*list = slices.Delete(*list, i, i+1)
		*other = slices.Insert(*other, rapid.IntRange(0, len(*other)).Draw(t, "to"), moved)
	case "split": // It keeps each PCR's order, so the logs still replay.
		all := slices.Concat(m.Boot.Firmware, m.Boot.Systemd)
		at := rapid.IntRange(0, len(all)).Draw(t, "at")
		m.Boot.Firmware, m.Boot.Systemd = slices.Clone(all[:at]), all[at:]
	case "extend":
		m.Record(model)
	}
}

func hasEvent(log *eventlog.Log, e eventlog.Event) bool {
	return slices.ContainsFunc(slices.Concat(log.Firmware, log.Systemd), func(g eventlog.Event) bool {
		return g.PCR == e.PCR && bytes.Equal(g.Digests[crypto.SHA256], e.Digests[crypto.SHA256])
	})
}

// drawBadBoot changes or adds one of the firmware's events in a PCR that is judged.
func drawBadBoot(t *rapid.T, good *eventlog.Log) *eventlog.Log {
	bad := &eventlog.Log{Banks: good.Banks, Firmware: slices.Clone(good.Firmware), Systemd: good.Systemd}
	var judged []int
	for i, e := range good.Firmware {
		if slices.Contains([]int{0, 2, 4, 7, 9, 11}, e.PCR) {
			judged = append(judged, i)
		}
	}
	i := rapid.SampledFrom(judged).Draw(t, "bad event")
	evil := good.Firmware[i]
	evil.Digests = et.Text(0, "evil\x00").Digests
	switch rapid.SampledFrom([]string{"changed", "added", "recorded"}).Draw(t, "bad boot") {
	case "changed":
		bad.Firmware[i] = evil
	case "added":
		evil.PCR = rapid.SampledFrom([]int{evil.PCR, 8, 12, 13, 14}).Draw(t, "bad PCR")
		bad.Firmware = slices.Insert(bad.Firmware, i+1, evil)
	default:
		return bootLog("uki-cmdline")
	}
	return bad
}

func TestNoEditOfTheLogsTurnsBadIntoGood(t *testing.T) {
	good := bootLog("uki-separators")
	wanted := rules(validator.Wanted{Boot: bootPolicy(good)})
	goodAggregate := et.Booted(1, good).Log[0]
	rapid.Check(t, func(t *rapid.T) {
		m := et.Booted(1, drawBadBoot(t, good))
		if rapid.Bool().Draw(t, "the kernel forges the aggregate") {
			m.Log, m.PCRs[10] = nil, sml.Hash{}
			m.Measure(must(goodAggregate.IMA()))
			m.Wipe()
		}
		o := options(m)
		o.Rules = wanted
		for range 8 {
			if v := must(validator.Audit(evidence(m), o)); v.OK {
				t.Fatalf("a bad boot passes: %+v", v)
			}
			editLogs(t, m, good)
		}
	})
}
