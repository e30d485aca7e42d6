package compare

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/pattern"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/treebuilder"
	"example.com/dendro/validator/reference"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func logBytes(records []imalog.Record) (data []byte) {
	for _, r := range records {
		data = must(r.AppendBinary(data))
	}
	return data
}

func parse(data []byte) (*load.Input, error) { return load.Parse(data, load.All) }

func logOf(records ...imalog.Record) *load.Input { return must(parse(logBytes(records))) }

// evidenceOf returns evidence whose measurement 0 is the boot aggregate.
func evidenceOf(records []imalog.Record, alter func(*sml.Evidence)) *load.Input {
	m := evidencetest.New(1)
	m.Measure(records...)
	m.Checkpoint()
	e := m.Evidence([]byte{1})
	if alter != nil {
		alter(e)
	}
	return must(load.FromEvidence(e))
}

// withTail returns evidence with a record that reached its PCR after the checkpoint.
func withTail(records []imalog.Record) *sml.Evidence {
	m := evidencetest.New(1)
	m.Measure(records...)
	m.Checkpoint()
	late := m.Extend(evidencetest.File("/late", ""))
	e := m.Evidence([]byte{1})
	e.Tail = []sml.Measurement{late}
	return e
}

func TestTenChangesAmongManyShuffled(t *testing.T) {
	records := evidencetest.Files(0, 100_000)
	old := logOf(records...)
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(records), reflect.Swapper(records))
	for i := range 10 {
		records[i] = evidencetest.File(string(sml.RecordItem(records[i]).Name), fmt.Sprint("changed ", i))
	}
	var m Merger
	if err := m.Add(old); err != nil {
		t.Fatal(err)
	}
	d := must(Diff(&load.Input{Reference: must(m.Reference())}, logOf(records...), nil))
	t.Logf("%d hashes", d.Hashes)
	if len(d.Changed) != 10 || len(d.Added) != 10 || len(d.Missing) != 10 || d.Hashes > 400 || d.Same {
		t.Errorf("got %+v", d)
	}
}

func TestWhatDiffIgnores(t *testing.T) {
	a, violation := evidencetest.File("/a", ""), imalog.NewRecord("sha256", make([]byte, 32), "/a")
	violation.Violation = true
	noticed := logOf(a)
	noticed.Log = append(noticed.Log, sml.Notice{Code: sml.NoticeLost}.Measurement())
	for name, pair := range map[string][2]*load.Input{
		"anchors":          {logOf(a, evidencetest.Anchor(sml.Hash{1})), logOf(a, evidencetest.Anchor(sml.Hash{2}))},
		"a notice":         {logOf(a), noticed},
		"an old violation": {logOf(a, violation), logOf(a)},
		"one in both":      {logOf(a, violation), logOf(violation, a)},
	} {
		if d := must(Diff(pair[0], pair[1], nil)); !d.Same {
			t.Errorf("%s: got %+v", name, d)
		}
	}
	if d := must(Diff(logOf(a), logOf(violation), nil)); len(d.Added) != 1 || !d.Added[0].Violation() || len(d.Changed) > 0 {
		t.Errorf("a new violation: got %+v", d)
	}
}

func TestTailCounts(t *testing.T) {
	files := evidencetest.Files(0, 5)
	old, late := evidenceOf(files, nil), must(load.FromEvidence(withTail(files)))
	if d := must(Diff(old, late, nil)); len(d.Added) != 1 || d.Added[0].Name != "/late" {
		t.Errorf("got %+v", d)
	}
	if d := must(Ordered(old, late, nil)); len(d.Added) != 1 || d.Added[0].Position != 6 || len(d.Faults) > 0 {
		t.Errorf("got %+v", d)
	}
	if d := must(Ordered(evidenceOf(evidencetest.Files(0, 6), nil), late, nil)); !slices.Equal(d.Faults, []uint64{6}) {
		t.Errorf("got %+v", d)
	}
}

func TestOrderedIsTheSameFromAStream(t *testing.T) {
	var file bytes.Buffer
	e := withTail(evidencetest.Files(0, 5))
	must(0, e.Encode(&file))
	old := evidenceOf(evidencetest.Files(0, 6), nil)
	got := must(Ordered(old, must(load.List(input.Keep(&file), load.All)), nil))
	if want := must(Ordered(old, must(load.FromEvidence(e)), nil)); got.Hashes != want.Hashes || got.Cases != want.Cases || !slices.Equal(got.Faults, want.Faults) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestOrderedNarrowsTamperAndJudgesTheRest(t *testing.T) {
	files := evidencetest.Files(0, 15)
	old := evidenceOf(files, nil)
	good := sml.AppendIMA(nil, files[1])
	files[1], files[11] = evidencetest.File("/x", ""), evidencetest.File("/y", "")
	for name, test := range map[string]struct {
		alter  func(*sml.Evidence)
		faults []uint64
		tamper string
	}{
		"honest":             {nil, []uint64{2, 12}, "[]"},
		"no stored tree":     {func(e *sml.Evidence) { e.Tree = nil }, []uint64{2, 12}, "[]"},
		"a good measurement": {func(e *sml.Evidence) { e.Measurements[5] = good }, []uint64{2, 12}, "[{5 6}]"},
		"a fault hidden":     {func(e *sml.Evidence) { e.Measurements[2] = good }, []uint64{12}, "[{2 3}]"},
		"with its leaf": {func(e *sml.Evidence) {
			leaf := good.Leaf()
			e.Measurements[2] = good
			copy(e.Tree[32*treebuilder.NodeIndex(0, 2):], leaf[:])
		}, []uint64{12}, "[{2 4}]"},
		"last one dropped": {func(e *sml.Evidence) { e.Measurements = e.Measurements[:15] }, []uint64{2, 12}, "[{15 16}]"},
		"tree cut short":   {func(e *sml.Evidence) { e.Tree = e.Tree[:40] }, nil, "[{0 16}]"},
	} {
		d := must(Ordered(old, evidenceOf(files, test.alter), nil))
		if !slices.Equal(d.Faults, test.faults) || fmt.Sprint(d.Tamper) != test.tamper || d.Same {
			t.Errorf("%s: got the faults %v and the tamper %v", name, d.Faults, d.Tamper)
		}
	}
	if d := must(Ordered(old, evidenceOf(files, nil), []string{"/x"})); len(d.Faults) != 2 {
		t.Errorf("an excluded name hid the file that it displaced: %+v", d)
	}
}

func TestDamagedInputsAreRefused(t *testing.T) {
	files := evidencetest.Files(0, 5)
	data := logBytes(files)
	data[len(data)-2] ^= 1
	for want, in := range map[string]*load.Input{
		"record 5":        must(parse(data)),
		"last checkpoint": evidenceOf(files, func(e *sml.Evidence) { e.Measurements[1] = e.Measurements[2] }),
		"not IMA's":       evidenceOf(files, func(e *sml.Evidence) { e.Tail = []sml.Measurement{{99}} }),
	} {
		_, diffErr := Diff(logOf(files...), in, nil)
		_, orderedErr := Ordered(in, logOf(files...), nil)
		for _, err := range []error{new(Merger).Add(in), diffErr, orderedErr} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		if d := must(Ordered(logOf(files...), in, nil)); len(d.Tamper) != 1 {
			t.Errorf("%s: got the tamper %v", want, d.Tamper)
		}
	}
}

func TestOrderedRefusesDamageOutsideTheTree(t *testing.T) {
	files := evidencetest.Files(0, 5)
	altered := evidenceOf(files, func(e *sml.Evidence) { e.PCRs[10].Value[0] ^= 1 })
	if d, err := Ordered(evidenceOf(files, nil), altered, nil); !errors.Is(err, input.ErrTamper) {
		t.Errorf("got %+v, %v; want tamper", d, err)
	}
}

func TestDiffHidesNoProgramByItsName(t *testing.T) {
	for _, c := range []struct {
		name, exclude string
		ran, same     bool
	}{
		{"/var/log/a", pattern.Data("/var/log/"), false, true},
		{"/var/log/a", pattern.Data("/var/log/"), true, false},
		{"/var/log/a", "/var/log/", true, true},
		{"/tmp/dendro-epoch", "/none", true, false},
	} {
		m, file := evidencetest.New(1), evidencetest.File(c.name, "")
		m.Measure(file)
		if c.ran {
			m.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: sml.RecordItem(file).Digest, Name: sml.Text(c.name)}.Measurement())
		}
		m.Checkpoint()
		if d := must(Diff(evidenceOf(nil, nil), must(load.FromEvidence(m.Evidence([]byte{1}))), []string{c.exclude})); d.Same != c.same {
			t.Errorf("%+v: got %+v", c, d)
		}
	}
}

func TestMergingDropsAStoredEmptyPattern(t *testing.T) {
	var m Merger
	if err := m.Add(&load.Input{Reference: must(reference.Build(nil, []string{"", "/a"}))}); err != nil || !slices.Equal(m.Excludes, []string{"/a"}) {
		t.Errorf("got %q, %v", m.Excludes, err)
	}
}
