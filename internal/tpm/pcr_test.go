//go:build linux

package tpm_test

import (
	"crypto"
	"slices"
	"testing"

	"example.com/dendro/internal/tpm"
)

func TestRegistersPerLocality(t *testing.T) {
	machine := start(t)
	for locality, want := range [][]int{{16, 23}, {16, 23}, {16, 20, 21, 22, 23}, {16, 23}, nil} {
		chip := open(t, machine.Config(locality))
		got, err := chip.Registers(nil, nil)
		if want == nil {
			wantError(t, err, "no register is left", "locality 4")
		} else if err != nil || !slices.Equal(got, want) {
			t.Errorf("locality %d: got %v, %v; want %v", locality, got, err, want)
		}
		for pcr := 16; pcr < 24; pcr++ {
			if works := chip.Reset(pcr) == nil && chip.Extend(pcr, [32]byte{1}) == nil; works != slices.Contains(want, pcr) {
				t.Errorf("locality %d: reset and extend of PCR %d works: %v", locality, pcr, works)
			}
		}
	}
}

func TestRegistersNarrowed(t *testing.T) {
	machine := start(t)
	for _, test := range []struct {
		locality              int
		want, exclude, result []int
		phrase                string
	}{
		{locality: 2, want: []int{23, 20, 23}, result: []int{20, 23}},
		{locality: 2, exclude: []int{10, 21, 63}, result: []int{16, 20, 22, 23}},
		{want: []int{23}, exclude: []int{16}, result: []int{23}},
		{want: []int{16, 20}, phrase: "PCR 20 cannot be a register: locality 0 may not reset and extend it; choose --pcrs from [16 23]"},
		{want: []int{10}, phrase: "PCR 10 cannot"},
		{want: []int{-1}, phrase: "PCR -1 cannot"},
		{want: []int{16}, exclude: []int{16}, phrase: "IMA uses it; choose --pcrs from [23]"},
		{exclude: []int{16, 23}, phrase: "no register is left"},
	} {
		got, err := open(t, machine.Config(test.locality)).Registers(test.want, test.exclude)
		if test.phrase != "" {
			wantError(t, err, test.phrase)
		} else if err != nil || !slices.Equal(got, test.result) {
			t.Errorf("%+v: got %v, %v", test, got, err)
		}
	}
}

func TestReadAllInAnyOrder(t *testing.T) {
	chip := open(t, start(t).Config(2))
	var pcrs []int
	for pcr := 23; pcr >= 0; pcr-- {
		if pcr < 17 || pcr > 19 {
			pcrs = append(pcrs, pcr)
			if pcr > 19 {
				check(t, chip.Reset(pcr))
			}
			check(t, chip.Extend(pcr, [32]byte{byte(pcr)}))
		}
	}
	values, err := chip.Read(tpm.Selection{Bank: crypto.SHA256, PCRs: pcrs})
	check(t, err)
	for i, pcr := range pcrs {
		if want := chain([32]byte{byte(pcr)}); [32]byte(values[i]) != want {
			t.Errorf("PCR %d is %x, want %x", pcr, values[i], want)
		}
	}
}

func TestBadPCRs(t *testing.T) {
	chip := open(t, start(t).Config(0))
	wantError(t, chip.Reset(10), "locality 0 may not reset PCR 10")
	wantError(t, chip.Extend(17, [32]byte{}), "locality 0 may not extend PCR 17")
	wantError(t, chip.Reset(24), "no PCR 24")
	wantError(t, chip.Extend(-1, [32]byte{}), "no PCR -1")
	_, err := chip.Read(tpm.Selection{Bank: crypto.SHA256, PCRs: []int{24}})
	wantError(t, err, "no PCR 24")
	_, err = chip.Read(tpm.Selection{Bank: crypto.MD5, PCRs: []int{0}})
	wantError(t, err, "no PCR bank uses MD5")
}

func TestInactiveBank(t *testing.T) {
	machine := start(t)
	tool(t, machine, "tpm2_pcrallocate", "sha1:none+sha256:all+sha384:all+sha512:none")
	check(t, machine.Reboot())
	chip := open(t, machine.Config(0))
	if banks, err := chip.Banks(); err != nil || !slices.Equal(banks, []crypto.Hash{crypto.SHA256, crypto.SHA384}) {
		t.Errorf("got banks %v, %v", banks, err)
	}
	selection := tpm.Selection{Bank: crypto.SHA1, PCRs: []int{10}}
	_, err := chip.Read(selection)
	wantError(t, err, "no PCRs [10] in a SHA-1 bank")
	_, _, err = chip.Quote(nil, []tpm.Selection{selection})
	wantError(t, err, "no PCRs [10] in a SHA-1 bank")
}

func BenchmarkExtend(b *testing.B) {
	chip := open(b, start(b).Config(2))
	for b.Loop() {
		check(b, chip.Extend(16, [32]byte{}))
	}
}
