//go:build linux

package swtpm_test

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"testing"

	"example.com/dendro/sml/imalog"
)

func recorded(t testing.TB) (records []imalog.Record) {
	t.Helper()
	log, err := os.ReadFile("../../../testdata/ima/boot-a/binary_runtime_measurements")
	check(t, err)
	entries, err := imalog.Parse(log)
	check(t, err)
	for _, entry := range entries {
		records = append(records, entry.Record)
	}
	return records
}

func TestRecordedBoot(t *testing.T) {
	machine, chip := start(t, t.TempDir())
	firmware, err := os.ReadFile("../../../testdata/ima/boot-a/binary_bios_measurements")
	check(t, err)
	wantError(t, machine.PlayFirmware(firmware[:len(firmware)-1]), "read the firmware log")
	check(t, machine.PlayFirmware(firmware))
	records := recorded(t)
	check(t, machine.PlayIMA(records...))

	aggregate, err := records[0].Fields()
	check(t, err)
	if got := sha256.Sum256(read(t, chip, crypto.SHA256, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9)); !bytes.Equal(got[:], aggregate.Digest) {
		t.Errorf("the boot aggregate is %x, want %x", got, aggregate.Digest)
	}
	// These were read from the TPM of the recorded machine.
	for _, want := range []struct {
		bank  crypto.Hash
		pcr   int
		value string
	}{
		{crypto.SHA1, 4, "a9fdeb07a0c479c74e3db3e9493d2c3189766507"},
		{crypto.SHA1, 10, "55cfc1164259ca4a1899eb4629a71f45fb5c6173"},
		{crypto.SHA256, 10, "c3e68d2907087cc827e6874f47dbe5a7df783835e0a322be87a02662131660e2"},
	} {
		if got := hex.EncodeToString(read(t, chip, want.bank, want.pcr)); got != want.value {
			t.Errorf("%v PCR %d is %s, want %s", want.bank, want.pcr, got, want.value)
		}
	}
}

func TestLongLogOverTwoPCRs(t *testing.T) {
	machine, chip := start(t, t.TempDir())
	var records []imalog.Record
	var want [2][32]byte
	for i := range 2049 {
		record := imalog.NewRecord("sha256", make([]byte, 32), fmt.Sprint("/bin/", i))
		record.PCR += uint32(i % 2)
		records = append(records, record)
		x := sha256.Sum256(record.Data)
		want[i%2] = sha256.Sum256(append(want[i%2][:], x[:]...))
	}
	check(t, machine.PlayIMA(records...))
	for i, want := range want {
		if got := read(t, chip, crypto.SHA256, 10+i); [32]byte(got) != want {
			t.Errorf("PCR %d is %x, want %x", 10+i, got, want)
		}
	}
	records[1].PCR = 17
	wantError(t, machine.PlayIMA(records...), "IMA record 1: extend PCR 17")
}

func BenchmarkPlayBoot(b *testing.B) {
	machine, _ := start(b, b.TempDir())
	records := recorded(b)
	for b.Loop() {
		check(b, machine.PlayIMA(records...))
	}
}
