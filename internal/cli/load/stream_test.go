package load_test

import (
	"bytes"
	"compress/gzip"
	"crypto/sha1"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
)

// summary is what a caller of Set may rely on.
func summary(in *load.Input, err error) string {
	if err != nil {
		return err.Error()
	} else if in.Damage != nil {
		return fmt.Sprint("damage: ", in.Damage)
	}
	distinct := map[string]bool{}
	for _, m := range in.All {
		distinct[string(m)] = true
	}
	return fmt.Sprint(in.Violations(), in.Unvouched, in.Forest, in.Policy != nil, slices.Sorted(maps.Keys(distinct)))
}

// inputs returns files by name. Those that start with + must be streamed.
func inputs(t *testing.T) map[string]string {
	file := func(alter func(*sml.Evidence)) string {
		var text strings.Builder
		e := evidence()
		if alter(e); e.Encode(&text) != nil {
			t.Fatal("cannot encode")
		}
		return text.String()
	}
	packed := func(text string) string {
		var b bytes.Buffer
		z := gzip.NewWriter(&b)
		if _, err := z.Write([]byte(text)); err != nil || z.Close() != nil {
			t.Fatal("cannot pack")
		}
		return b.String()
	}
	violation := et.File("/busy", "")
	violation.Violation = true
	var binary, text []byte
	for _, r := range slices.Concat(et.Files(0, 3000), et.Files(0, 9), slices.Repeat(append(et.Files(0, 1), violation), 3)) {
		binary, _ = r.AppendBinary(binary)
		item, hash := sml.RecordItem(r), sha1.Sum(r.Data)
		if r.Violation {
			clear(hash[:])
		}
		text = fmt.Appendf(text, "10 %x ima-ng sha256:%x %s\n", hash, item.Digest, item.Name)
	}
	m := et.New(1)
	m.Measure(violation, violation, et.File("/a", ""), violation)
	m.Checkpoint()
	var repeated strings.Builder
	if err := m.Evidence([]byte{1}).Encode(&repeated); err != nil {
		t.Fatal(err)
	}
	plain := file(func(*sml.Evidence) {})
	return map[string]string{
		"+binary": string(binary), "+ascii": string(text), "+binary in gzip": packed(string(binary)), "+ascii in gzip": packed(string(text)),
		"+evidence": plain, "+evidence in gzip": packed(plain), "+no tree": file(func(e *sml.Evidence) { e.Tree = nil }),
		"+unvouched":     file(func(e *sml.Evidence) { e.Tail = append(e.Tail, sml.AppendIMA(nil, inPCR(12, "/evil"))) }),
		"+altered":       file(func(e *sml.Evidence) { e.Measurements[1][len(e.Measurements[1])-2]++ }),
		"+altered node":  file(func(e *sml.Evidence) { e.Tree[40]++ }),
		"+altered tail":  file(func(e *sml.Evidence) { e.Tail = e.Tail[1:] }),
		"+repeats":       repeated.String(),
		"only the end":   file(func(e *sml.Evidence) { e.From = &sml.Cursor{Steps: 1} }),
		"broken element": strings.Replace(plain, `],"tail"`, `,"!"],"tail"`, 1),
		"broken tree":    strings.Replace(file(func(e *sml.Evidence) { e.Tree = []byte{1, 2, 3} }), `"AQID"`, `"AQI"`, 1),
		"prompt":         "$ cat log\n" + string(text), "altered log": strings.Replace(string(binary), "file-2999", "file-2998", 1),
		"cut log": string(binary[:len(binary)-3]), "empty": "", "allow list": strings.Repeat("ab", 32) + "  /bin/x\n",
	}
}

func TestSetAgreesWithParse(t *testing.T) {
	for name, file := range inputs(t) {
		in, err := load.Set(input.Keep(strings.NewReader(file)), load.LogsOrPolicy)
		if got, want := summary(in, err), summary(load.Parse([]byte(file), load.LogsOrPolicy)); got != want {
			t.Errorf("%s: got %.200q, want %.200q", name, got, want)
		}
		if streamed := err == nil && in.Log == nil && in.Policy == nil; streamed != strings.HasPrefix(name, "+") {
			t.Errorf("%s: streamed: %v", name, streamed)
		}
	}
}

func TestListAgreesWithParse(t *testing.T) {
	for name, file := range inputs(t) {
		got, err := load.List(input.Keep(strings.NewReader(file)), load.Logs)
		want, wantErr := load.Parse([]byte(file), load.Logs)
		if summary(got, err) != summary(want, wantErr) {
			t.Fatalf("%s: got %.200q, want %.200q", name, summary(got, err), summary(want, wantErr))
		} else if err != nil {
			continue
		}
		if got.Len() != want.Len() || (got.Log == nil) != (strings.HasPrefix(name, "+") && want.Damage == nil) {
			t.Fatalf("%s: got %d measurements, %d of them unpacked; want %d", name, got.Len(), len(got.Log), want.Len())
		}
		for place, m := range got.All {
			if !bytes.Equal(m, want.Log[place]) {
				t.Fatalf("%s: measurement %d differs", name, place)
			}
		}
	}
}
