package imalog

import (
	"bytes"
	"crypto/sha256"
	"fmt"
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

// The wanted value is the SHA-256 of the sums that OpenSSL gives.
func TestSM3OfEveryLength(t *testing.T) {
	const want = "82badb3eacdc11409bc72a0f8295552f53fb0faa7af2aeb1347efa8d58574687"
	var data, sums []byte
	for i := range 300 {
		sums = append(sums, Sum("sm3", data)...)
		data = append(data, byte(7*i))
	}
	if got := fmt.Sprintf("%x", sha256.Sum256(sums)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
