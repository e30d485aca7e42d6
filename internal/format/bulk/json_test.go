package bulk

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/sml"
	"example.com/dendro/treebuilder"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func formed(log []sml.Measurement) (nodes []sml.Hash) {
	var tree treebuilder.LogTree
	for _, m := range log {
		nodes = tree.Add(nodes, m.Leaf())
	}
	return nodes
}

func flat(nodes []sml.Hash) (stored []byte) {
	for _, node := range nodes {
		stored = append(stored, node[:]...)
	}
	return stored
}

// evidenceOf has the form of evidence, though no TPM signed it.
func evidenceOf(log []sml.Measurement) *sml.Evidence {
	return &sml.Evidence{
		Quote: sml.Quote{Message: []byte("message"), Signature: []byte("signature")},
		PCRs:  []sml.PCR{{Bank: "sha256", Index: 10, Value: sml.Hex{1, 2}}},
		Steps: []sml.Step{{Begin: &sml.Begin{PCRs: []int{16, 23}}}, {Close: true, Written: []sml.Hash{{1}}}},
		Tail:  []sml.Measurement{{1, 2, 3}}, Boot: &sml.BootLogs{Firmware: []byte("log"), Problem: `a "tree": [\`},
		Measurements: log, Tree: flat(formed(log)),
	}
}

func numbered(n int) (log []sml.Measurement) {
	for i := range n {
		log = append(log, fmt.Appendf(nil, "\x03measurement %d\xff\xff\xff", i))
	}
	return log
}

func fileOf(e *sml.Evidence) string {
	var file strings.Builder
	must(0, e.Encode(&file))
	return file.String()
}

func gzipped(text string) string {
	var file strings.Builder
	z := gzip.NewWriter(&file)
	must(io.WriteString(z, text))
	must(0, z.Close())
	return file.String()
}

// drain reads a stream in every way, and wants all ways to agree.
func drain(t testing.TB, s *Stream) (*sml.Evidence, error) {
	t.Helper()
	var log []sml.Measurement
	var b Block
	for s.Next(&b) == nil {
		if len(b.Measurements) > BlockSize {
			t.Fatalf("a block has %d measurements", len(b.Measurements))
		}
		for _, m := range b.Measurements {
			log = append(log, slices.Clone(m))
		}
	}
	s.Rewind()
	if err := s.Check(); err != nil {
		return nil, err
	}
	nodes := s.Stored()
	nodes.Compare(formed(log))
	same, whole := must(nodes.Same()), must(s.Whole())
	if !slices.EqualFunc(log, whole.Measurements, func(a, b sml.Measurement) bool { return bytes.Equal(a, b) }) {
		t.Fatalf("the blocks have %d measurements, which are not the %d of the whole", len(log), len(whole.Measurements))
	}
	if want := bytes.Equal(whole.Tree, flat(formed(log))); same != want && s.Head.From == nil {
		t.Fatalf("Same gives %v, want %v", same, want)
	}
	return whole, nil
}

// agree holds a stream against the plain parser, and reports whether it streamed.
func agree(t testing.TB, file string, s *Stream, err error) (streamed bool) {
	t.Helper()
	var got *sml.Evidence
	if err == nil {
		defer s.Close()
		got, err = drain(t, s)
		j, ok := s.source.(*jsonBulk)
		streamed = ok && j.instead == nil && err == nil
	}
	want, wantErr := sml.ParseEvidence([]byte(file))
	if fmt.Sprint(err) != fmt.Sprint(wantErr) {
		t.Fatalf("got the error %v, want %v", err, wantErr)
	} else if err == nil && fileOf(got) != fileOf(want) {
		t.Fatalf("got %.300s, want %.300s", fileOf(got), fileOf(want))
	}
	return streamed
}

// layouts returns ways to write evidence. Those that start with + must be streamed.
func layouts(e *sml.Evidence) map[string]string {
	plain := fileOf(e)
	var keys map[string]json.RawMessage
	must(0, json.Unmarshal([]byte(plain), &keys))
	sorted := string(must(json.MarshalIndent(keys, "", "\t")))
	var wide []byte
	for _, c := range utf16.Encode([]rune("\ufeff" + plain)) {
		wide = append(wide, byte(c), byte(c>>8))
	}
	with := func(old, replacement string) string { return strings.Replace(plain, old, replacement, 1) }
	ending := func(text string) string { return strings.TrimSuffix(plain, "}\n") + text + "}" }
	return map[string]string{
		"+plain": plain, "+sorted": sorted, "+crlf": strings.ReplaceAll(sorted, "\n", "\r\n"), "+gzip": gzipped(plain),
		"+mark": "\ufeff" + plain, "+prompts": "$ cat \"{e.json\n" + plain + "$ \n", "+capitals": with(`"measurements"`, `"Measurements"`),
		"+nested": ending(`,"x":{"tree":"AAAA","measurements":["AAAA"]}`), "+as a value": ending(`,"x":"tree","y":["measurements",["AAAA"]]`),
		"+other node": with(`"tree":"`, `"tree":"AAAA`), "+no tree": with(`"tree":`, `"tree":null,"x":`), "+empty element": with(`"measurements":[`, `"measurements":["",`),
		"+long element": with(`"measurements":[`, `"measurements":["`+strings.Repeat("AAAA", 40_000)+`",`), "+empty list": with(`"measurements":`, `"measurements":[ ],"x":`),
		"utf-16": string(wide), "escapes": strings.ReplaceAll(plain, "/", `\/`), "repeat": ending(`,"TREE":"AAAA"`), "repeat as null": ending(`,"measurements":null`),
		"escaped key": ending(`,"tr\u0065e":"AAAA"`), "folded key": ending(`,"meaſurements":["AAAA"]`), "null element": with(`],"tail"`, `,null],"tail"`),
		"numbers": with(`"measurements":[`, `"measurements":[[1,2],`), "tree of numbers": with(`"tree":`, `"tree":[1],"x":`),
		"last comma": with(`],"tail"`, `,],"tail"`), "no comma": with(`],"tail"`, ` "AAAA"],"tail"`), "bad element": with(`],"tail"`, `,"A!AA"],"tail"`),
		"bracket": with(`],"tail"`, `,"A]AA"],"tail"`), "broken line": with(`"tree":"`, "\"tree\":\"AA\nAA"), "padded node": with(`"tree":"`, `"tree":"`+strings.Repeat("AAAA", 16<<10-1)+"AA=="),
		"cut": plain[:len(plain)/2], "cut gzip": gzipped(plain)[:100], "gzip twice": gzipped(gzipped(plain)), "version": with(`"version":1`, `"version":2`),
		"trailer": plain + "x", "empty": "", "too many": with(`"measurements":[`, `"measurements":[`+strings.Repeat(`"",`, 100_000)),
	}
}

func TestFilesAreReadAsThePlainParserDoes(t *testing.T) {
	for name, file := range layouts(evidenceOf(numbered(BlockSize + 5))) {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "evidence")
			must(0, os.WriteFile(path, []byte(file), 0o600))
			s, err := Open(must(input.Open(path)))
			if streamed := agree(t, file, s, err); streamed != strings.HasPrefix(name, "+") {
				t.Errorf("streamed: %v", streamed)
			}
		})
	}
}

func TestAPipeIsStreamed(t *testing.T) {
	file := fileOf(evidenceOf(numbered(12_000)))
	if s, err := Open(input.Keep(iotest.HalfReader(strings.NewReader(file)))); !agree(t, file, s, err) {
		t.Error("it was read whole")
	}
}

func TestEvidenceInMemoryIsAStream(t *testing.T) {
	e := evidenceOf(numbered(2*BlockSize + 1))
	agree(t, fileOf(e), Of(e), nil)
	e.Tree[40]++
	agree(t, fileOf(e), Of(e), nil)
}

func FuzzFile(f *testing.F) {
	for _, file := range layouts(evidenceOf(numbered(3))) {
		if len(file) < 4<<10 {
			f.Add(file)
		}
	}
	f.Fuzz(func(t *testing.T, file string) {
		s, err := Open(input.Keep(strings.NewReader(file)))
		agree(t, file, s, err)
	})
}
