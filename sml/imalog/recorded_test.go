package imalog

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
)

const (
	sharedLogs = "../../../shared/ima"
	testLogs   = "../../testdata/ima"
)

func readFile(t testing.TB, path ...string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestRecordedLogs(t *testing.T) {
	if _, err := os.Stat(sharedLogs); err != nil {
		t.Skipf("the recorded logs are not beside the repository: %v", err)
	}
	var cases []struct {
		Files               []string
		Entries, Violations int
		PCR10               map[string]string
	}
	if err := json.Unmarshal(readFile(t, sharedLogs, "expected.json"), &cases); err != nil || len(cases) == 0 {
		t.Fatalf("%d cases, %v", len(cases), err)
	}
	for _, c := range cases {
		first := mustParse(t, readFile(t, sharedLogs, c.Files[0]))
		for _, file := range c.Files {
			t.Run(file, func(t *testing.T) {
				log := readFile(t, sharedLogs, file)
				wantForm(t, file, log, first, 97)
				entries, violations := mustParse(t, log), 0
				for i, e := range entries {
					if f, err := e.Fields(); err != nil || !e.Intact() || len(f.Name) == 0 || len(f.Digest) == 0 ||
						f.IsBuffer != (e.Template == "ima-buf") {
						t.Fatalf("record %d: %+v, intact %v, %v", i+1, f, e.Intact(), err)
					}
					if e.Violation {
						violations++
					}
				}
				if len(entries) != c.Entries || violations != c.Violations {
					t.Errorf("%d entries and %d violations, want %d and %d", len(entries), violations, c.Entries, c.Violations)
				}
				for bank, value := range c.PCR10 {
					h, _ := Algorithm(bank)
					want, _ := hex.DecodeString(value)
					if n, ok := Match(entries, h, 10, want); !ok || n != c.Entries {
						t.Errorf("%s: matches %d entries (%v), want %d", bank, n, ok, c.Entries)
					}
				}
			})
		}
	}
}

func TestHostileNamesByteByByte(t *testing.T) {
	bin := readFile(t, testLogs, "odd/binary_runtime_measurements")
	want := mustParse(t, bin)
	wantForm(t, "binary", bin, want, 1)
	wantForm(t, "ASCII", readFile(t, testLogs, "odd/ascii_runtime_measurements"), want, 1)
}

func benchmarkLog(b *testing.B, form string) ([]byte, []Entry) {
	log := bytes.Repeat(readFile(b, testLogs, "boot-a", form+"_runtime_measurements"), 40)
	return log, mustParse(b, log)
}

func reportPerRecord(b *testing.B, records int) {
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*records), "ns/record")
}

func BenchmarkParse(b *testing.B) {
	for _, form := range []string{"binary", "ascii"} {
		b.Run(form, func(b *testing.B) {
			log, entries := benchmarkLog(b, form)
			b.ReportAllocs()
			for b.Loop() {
				mustParse(b, log)
			}
			reportPerRecord(b, len(entries))
		})
	}
}

func BenchmarkMatch(b *testing.B) {
	_, entries := benchmarkLog(b, "binary")
	pcr := make([]byte, 32)
	for _, e := range entries {
		pcr = sumOf(crypto.SHA256, e.AppendExtension(pcr, crypto.SHA256, Native))
	}
	for b.Loop() {
		if _, ok := Match(entries, crypto.SHA256, 10, pcr); !ok {
			b.Fatal("no match")
		}
	}
	reportPerRecord(b, len(entries))
}
