package sml_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

func seedFile(f *testing.F, name string) []byte {
	file, err := os.ReadFile(filepath.Join(goldenDir, name))
	if err != nil {
		f.Fatal(err)
	}
	return file
}

func seedEvidence(f *testing.F) *sml.Evidence {
	e, err := sml.ParseEvidence(seedFile(f, "evidence.json"))
	if err != nil {
		f.Fatal(err)
	}
	return e
}

// Whatever ParseEvidence accepts of plain JSON, encoding/json alone must read the same.
func FuzzParseEvidence(f *testing.F) {
	file := seedFile(f, "evidence.json")
	f.Add(file)
	for _, change := range [][2]string{
		{"\",\n\"", "\"\n\""}, {"\",\n\"A", "\",\n\"\nA"}, {"\"],\n\"tree", "\",],\n\"tree"}, {"\"tree\":\"", "\"tree\":\"!"}, {"\",\n\"A", "\",\n\"\\u0041"},
		{"{", `{"measurements":["AQ=="],"Tree":"AQ==",`},
	} {
		f.Add(bytes.Replace(file, []byte(change[0]), []byte(change[1]), 1))
	}
	f.Add([]byte(`{"format":"dendro-evidence","version":1,"tail":["AQ=="]` + ",\n\"measurements\":[\n\"AwA=\",\n\"Ag==\"],\n\"tree\":\"AAAA\"}\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := sml.ParseEvidence(data)
		if err != nil || !input.IsPlain(data) {
			return
		}
		data, _ = input.JSON(data)
		var want sml.Evidence
		check(t, json.Unmarshal(data, &want))
		var a, b bytes.Buffer
		check(t, got.Encode(&a))
		if check(t, want.Encode(&b)); a.String() != b.String() {
			t.Errorf("got %s\nwant %s", &a, &b)
		}
	})
}

// A measurement has one encoding, and the Hasher gives its leaf and key.
func FuzzMeasurement(f *testing.F) {
	for _, m := range seedEvidence(f).Measurements {
		f.Add([]byte(m))
	}
	f.Add([]byte(sml.Exec{Method: sml.MethodLate, Memfd: true, Algorithm: "md5", Digest: []byte{1}, Name: "/a b"}.Measurement()))
	f.Add([]byte("\x01\x00\x00\x00\x0a\x01\x00\x04d-ng\x03\x00\x00\x00:\x00\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m := sml.Measurement(data)
		var again sml.Measurement
		if r, err := m.IMA(); err == nil {
			again = sml.AppendIMA(again, r)
		}
		if e, err := m.Exec(); err == nil {
			again = append(again, e.Measurement()...)
		}
		if n, err := m.Notice(); err == nil {
			again = append(again, n.Measurement()...)
		}
		item, err := m.Item()
		if (err == nil) != (again != nil) || err == nil && !bytes.Equal(again, m) {
			t.Fatalf("encoded again as %x, and its item gives %v", again, err)
		}
		var hasher sml.Hasher
		var leaf sml.Hash
		var key treebuilder.Key
		hasher.Leaf(&leaf, m)
		hasher.Key(&key, &item)
		if hasher.Flush(); leaf != m.Leaf() || key != item.Key() {
			t.Error("the Hasher gives another leaf or key")
		}
	})
}

// A step has one encoding, survives JSON, and leaves the forest before it alone.
func FuzzSteps(f *testing.F) {
	var all [][]byte
	for _, step := range append(seedEvidence(f).Steps, begin(16, 20, 23), checkpoint(99), sml.Step{Close: true}, sml.Step{Seal: &sml.Hash{1}}) {
		frame, _ := step.AppendBinary(nil)
		all = append(all, frame)
	}
	const separator = "<>"
	f.Add(bytes.Join(all, []byte(separator)))
	f.Fuzz(func(t *testing.T, data []byte) {
		var forest sml.Forest
		for frame := range bytes.SplitSeq(data, []byte(separator)) {
			var step, again sml.Step
			if step.UnmarshalBinary(frame) != nil {
				continue
			}
			text, err := json.Marshal(step)
			check(t, err)
			check(t, json.Unmarshal(text, &again))
			if stored, err := again.AppendBinary(nil); err != nil || !bytes.Equal(stored, frame) {
				t.Fatalf("%x comes back from %s as %x, %v", frame, text, stored, err)
			}
			next, _, err := forest.Next(step, nil)
			if twice, _, _ := forest.Next(step, nil); !reflect.DeepEqual(next, twice) {
				t.Fatalf("%s changed the forest before it", text)
			} else if err == nil {
				forest = next
			}
		}
	})
}

// Escaped text is printable and reads back. So does hexadecimal, in any spelling.
func FuzzText(f *testing.F) {
	for _, text := range []string{"a\\b\x1b\xff\u202e é", `\x4`, `\\\x41`, "0xAB:cd ef"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var text sml.Text
		shown := sml.Text(data).String()
		if check(t, text.UnmarshalText([]byte(shown))); text != sml.Text(data) {
			t.Errorf("%q reads back as %q", shown, string(text))
		}
		if !utf8.ValidString(shown) || strings.ContainsFunc(shown, func(c rune) bool { return !unicode.IsPrint(c) }) {
			t.Errorf("%q is not printable", shown)
		}
		if text.UnmarshalText(data) == nil && !bytes.Contains(data, []byte(`\`)) && text != sml.Text(data) {
			t.Errorf("text without an escape reads as %q", string(text))
		}

		var h sml.Hex
		digits := strings.Map(func(c rune) rune {
			if unicode.Is(unicode.ASCII_Hex_Digit, c) {
				return unicode.ToLower(c)
			}
			return -1
		}, strings.ReplaceAll(strings.ToLower(strings.Join(strings.Fields(strings.ReplaceAll(string(data), ":", "")), "")), "0x", ""))
		if h.UnmarshalText(data) == nil && h.String() != digits {
			t.Errorf("%q reads as %v", data, h)
		}
	})
}

// A Reader gives no more than the checkpoint covers and the files hold.
func FuzzReader(f *testing.F) {
	f.Add(seedFile(f, rundir.Checkpoint), seedFile(f, rundir.Measurements), seedFile(f, rundir.Forest))
	dir, tree := f.TempDir(), seedFile(f, rundir.Tree)
	f.Fuzz(func(t *testing.T, checkpoint, measurements, forest []byte) {
		for name, data := range map[string][]byte{rundir.Checkpoint: checkpoint, rundir.Measurements: measurements, rundir.Forest: forest, rundir.Tree: tree} {
			check(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
		}
		r, err := sml.OpenReader(dir)
		if err != nil {
			return
		}
		defer r.Close()
		var read, steps uint64
		for m, err := r.Next(); err == nil; m, err = r.Next() {
			var found bool
			if _, measurements, found = bytes.Cut(measurements, m); !found {
				t.Fatalf("%x is not the next in the file", m)
			}
			read++
		}
		for _, err := r.NextStep(); err == nil; _, err = r.NextStep() {
			steps++
		}
		if at := r.Forest(); read > at.Checkpoint.Size || steps > at.Steps {
			t.Errorf("read %d measurements and %d steps of %+v", read, steps, at)
		}
	})
}
