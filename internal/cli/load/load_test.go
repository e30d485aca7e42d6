package load_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

func parse(t *testing.T, e *sml.Evidence) *load.Input {
	t.Helper()
	var file bytes.Buffer
	if err := e.Encode(&file); err != nil {
		t.Fatal(err)
	}
	in, err := load.Parse(file.Bytes(), load.All)
	if err != nil {
		t.Fatal(err)
	}
	return in
}

func itemsOf(in *load.Input) (items []sml.Item, err error) {
	err = in.EachItem(func(item sml.Item) error { items = append(items, item); return nil })
	return items, err
}

func inPCR(pcr uint32, name string) imalog.Record {
	r := et.File(name, "")
	r.PCR = pcr
	return r
}

// evidence has two checkpoints, 6 measurements under them and 2 in its tail.
func evidence() *sml.Evidence {
	m := et.New(1)
	m.Measure(et.Files(0, 2)...)
	m.Checkpoint()
	m.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: make([]byte, 32), Name: "/bin/x"}.Measurement())
	m.Measure(et.Files(2, 4)...)
	m.Checkpoint()
	tail := []sml.Measurement{m.Extend(et.File("/t1", "")), m.Extend(et.File("/t2", ""))}
	e := m.Evidence([]byte{1})
	e.Tail = tail
	return e
}

func TestAlteredEvidenceGivesNoItems(t *testing.T) {
	if items, err := itemsOf(parse(t, evidence())); len(items) != 8 || err != nil {
		t.Fatalf("honest evidence: got %d items, %v", len(items), err)
	}
	other := sml.AppendIMA(nil, et.File("/other", ""))
	for name, alter := range map[string]func(*sml.Evidence){
		"record":        func(e *sml.Evidence) { e.Measurements[1] = other },
		"execution":     func(e *sml.Evidence) { e.Measurements[3][len(e.Measurements[3])-1]++ },
		"start dropped": func(e *sml.Evidence) { e.Measurements = e.Measurements[1:] },
		"end dropped":   func(e *sml.Evidence) { e.Measurements, e.Steps, e.Tail = e.Measurements[:3], e.Steps[:2], nil },
		"no steps":      func(e *sml.Evidence) { e.Steps = nil },
		"no begin":      func(e *sml.Evidence) { e.Steps = e.Steps[1:] },
		"tail":          func(e *sml.Evidence) { e.Tail[0] = other },
		"tail added":    func(e *sml.Evidence) { e.Tail = append(e.Tail, other) },
		"tail's kind":   func(e *sml.Evidence) { e.Tail = append(e.Tail, e.Measurements[3]) },
		"tail dropped":  func(e *sml.Evidence) { e.Tail = nil },
		"PCR":           func(e *sml.Evidence) { e.PCRs[0].Value[0] ^= 1 },
	} {
		e := evidence()
		alter(e)
		if items, err := itemsOf(parse(t, e)); items != nil || !errors.Is(err, input.ErrTamper) {
			t.Errorf("%s: got %d items, %v; want tamper", name, len(items), err)
		}
	}
}

func TestTailOfAnotherPCRIsLeftOut(t *testing.T) {
	for _, pcr := range []uint32{0, 11, 12, 16, 99} {
		e := evidence()
		e.Tail = append(e.Tail, sml.AppendIMA(nil, inPCR(pcr, "/evil")))
		if in := parse(t, e); in.Damage != nil || in.Unvouched != 1 || len(in.Log) != 8 || string(in.Item(7).Name) != "/t2" {
			t.Errorf("PCR %d: got %d measurements, %d unvouched, %v", pcr, len(in.Log), in.Unvouched, in.Damage)
		}
	}
}

func TestPCRThatCannotBeReplayedIsNoDamage(t *testing.T) {
	for name, play := range map[string]func(*et.Machine){
		"shared with systemd": func(m *et.Machine) {
			m.Quoted = slices.Insert(m.Quoted, 11, 11)
			m.Extend(inPCR(11, "not IMA's"))
			m.Measure(m.BootAggregate(10), inPCR(11, "/a"))
		},
		"IMA's log is not read": func(m *et.Machine) {
			m.Extend(m.BootAggregate(10))
			m.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: make([]byte, 32), Name: "/a"}.Measurement())
		},
		"the log is full": func(m *et.Machine) {
			m.Measure(m.BootAggregate(10))
			m.Append(sml.Notice{Code: sml.NoticeFull}.Measurement())
			m.Extend(et.File("/no room", ""))
		},
	} {
		m := et.Bare(1)
		play(m)
		m.Checkpoint()
		e := m.Evidence([]byte{1})
		e.Tail = []sml.Measurement{sml.AppendIMA(nil, inPCR(11, "/evil"))}
		if in := parse(t, e); in.Damage != nil || len(in.Log) != len(m.Log) {
			t.Errorf("%s: got %d measurements, %v", name, len(in.Log), in.Damage)
		}
		e.Measurements[0][len(e.Measurements[0])-2]++
		if parse(t, e).Damage == nil {
			t.Errorf("%s: an altered measurement went unnoticed", name)
		}
	}
}

func TestPartOfALogIsRefused(t *testing.T) {
	e := evidence()
	e.From = &sml.Cursor{}
	if in := parse(t, e); in.Damage != nil {
		t.Errorf("from the start: got %v", in.Damage)
	}
	e.From.Measurements = 2
	if _, err := load.FromEvidence(e); err == nil || !strings.Contains(err.Error(), "leaves out its first 2 measurements") {
		t.Errorf("got %v", err)
	}
	if err := load.CheckQuote(e); err != nil {
		t.Errorf("its quote: got %v", err)
	}
}

func TestRecordOfAProcessIsTheFileThatItNames(t *testing.T) {
	r := imalog.Record{PCR: 10, Template: "ima-cgpath"}
	for _, field := range []string{"/usr/bin/dash:swapper/0\x00", "/system.slice\x00", "sha256:\x00" + strings.Repeat("d", 32), "/usr/bin/env\x00"} {
		r.Data = append(binary.LittleEndian.AppendUint32(r.Data, uint32(len(field))), field...)
	}
	m := et.New(1)
	m.Measure(r)
	m.Checkpoint()
	items, err := itemsOf(parse(t, m.Evidence([]byte{1})))
	if err != nil {
		t.Fatal(err)
	}
	if got := items[len(items)-1]; got.Class != sml.ClassFile || string(got.Name) != "/usr/bin/env" {
		t.Errorf("got the %v %q, want the file /usr/bin/env", got.Class, got.Name)
	}
}
