package imalog

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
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
				wantNamedAndIntact(t, entries)
				for _, e := range entries {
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

// wantNamedAndIntact checks that each entry matches its hash, and has a name and a digest.
func wantNamedAndIntact(t *testing.T, entries []Entry) {
	t.Helper()
	for i, e := range entries {
		if f, err := e.Fields(); err != nil || !e.Intact() || len(f.Name) == 0 || len(f.Digest) == 0 ||
			f.IsBuffer != (e.Template == "ima-buf") {
			t.Fatalf("record %d: %+v, intact %v, %v", i+1, f, e.Intact(), err)
		}
	}
}

// TestExcerptsOfRealKernels reads every form of a few records from each boot in
// testdata/excerpts: the first two, the longest, and the first of each template.
// The boots are of Debian 12 in QEMU, one for each template and one with
// Linux 6.12, which has a file for each bank.
func TestExcerptsOfRealKernels(t *testing.T) {
	files, err := filepath.Glob("testdata/excerpts/*/*")
	if err != nil || len(files) == 0 {
		t.Fatalf("%d files, %v", len(files), err)
	}
	for _, file := range files {
		t.Run(file, func(t *testing.T) {
			log := readFile(t, file)
			wantForm(t, file, log, mustParse(t, readFile(t, filepath.Dir(file), "binary_runtime_measurements")), 1, 97)
			entries := mustParse(t, log)
			wantNamedAndIntact(t, entries)
			bank := crypto.SHA1
			if _, name, ok := strings.Cut(file, "measurements_"); ok {
				bank, _ = Algorithm(name)
			}
			for i, e := range entries {
				if got := e.AppendExtension(nil, bank, Native); !bytes.Equal(got, e.TemplateHash) {
					t.Errorf("record %d extends %v with %x, and the kernel did with %x", i+1, bank, got, e.TemplateHash)
				}
			}
		})
	}
}

// TestMatchEveryBankOfARealBoot has the values that the TPM gave. That kernel
// pads SHA-1 into the two wide banks.
func TestMatchEveryBankOfARealBoot(t *testing.T) {
	entries := mustParse(t, readFile(t, testLogs, "boot-a/binary_runtime_measurements"))
	for bank, value := range map[crypto.Hash]string{
		crypto.SHA1:   "55cfc1164259ca4a1899eb4629a71f45fb5c6173",
		crypto.SHA256: "c3e68d2907087cc827e6874f47dbe5a7df783835e0a322be87a02662131660e2",
		crypto.SHA384: "c3220f0846576eaaf14c22bbbfbbb97be18589060d688d7b5345c6e859d853a0f38f493e91fc63e2f2266b5c31ad3ec4",
		crypto.SHA512: "820bf638c8a313dbc1d00336e45c49e65b3e77fc5bfff75d4c24ff3ffada7717f8e79269878b67e25faff44411b1fcc8e774580dce7698ff0dfa185ad588fa79",
	} {
		want, _ := hex.DecodeString(value)
		if n, ok := Match(entries, bank, 10, want); !ok || n != len(entries) {
			t.Errorf("%v: matches %d entries (%v), want %d", bank, n, ok, len(entries))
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
