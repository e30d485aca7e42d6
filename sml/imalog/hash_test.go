package imalog

import (
	"bytes"
	"slices"
	"testing"
)

// The logs are made up, and their SM3 hashes come from OpenSSL.
func TestSM3Bank(t *testing.T) {
	want := mustParse(t, readFile(t, "testdata", "binary_runtime_measurements_sm3"))
	for _, form := range []string{"ascii", "binary"} {
		log := readFile(t, "testdata", form+"_runtime_measurements_sm3")
		entries := mustParse(t, log)
		wantSameRecords(t, form, entries, want)
		if damaged := new(Checker).Damaged(entries); len(damaged) > 0 || len(entries) != 7 {
			t.Errorf("%s: of %d records, %v are damaged", form, len(entries), damaged)
		}
		altered := mustParse(t, bytes.Replace(log, []byte("/bin/xx"), []byte("/bin/yx"), 1))
		if damaged := new(Checker).Damaged(altered); !slices.Equal(damaged, []int{2}) {
			t.Errorf("%s: records %v are damaged, want only the altered one", form, damaged)
		}
	}
}
