package ima

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

// A rule counts whatever stands on the lines before it.
func FuzzPolicyPCRs(f *testing.F) {
	f.Add("measure func=BPRM_CHECK pcr=11 # pcr=12\r\nmeasure pcr=-1 pcr=x\tpcr=011", uint8(16))
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, policy string, pcr uint8) {
		read := func(text string) []int {
			if err := os.WriteFile(filepath.Join(dir, "policy"), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
			return PolicyPCRs(filepath.Join(dir, "log"))
		}
		want := append(read(policy), int(pcr))
		slices.Sort(want)
		if got := read(policy + "\nmeasure pcr=" + strconv.Itoa(int(pcr)) + " \n"); !slices.Equal(got, slices.Compact(want)) || got[0] < 0 {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
