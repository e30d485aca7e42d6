package ima

import (
	"os"
	"slices"
	"strconv"
	"strings"
)

// PolicyPCRs returns, in order, the PCRs that pcr= rules name in the file
// "policy" beside the log. It returns none if that file cannot be read, which
// proves nothing: the kernel shows its policy only with CONFIG_IMA_READ_POLICY,
// and only to a process with CAP_SYS_ADMIN.
//
// Deprecated: Only dendro itself needs this.
func PolicyPCRs(logPath string) []int {
	path := beside(logPath, "policy")
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	policy, err := os.ReadFile(path)
	if err != nil {
		return nil
	}
	var pcrs []int
	for line := range strings.Lines(string(policy)) {
		rule, _, _ := strings.Cut(line, "#")
		for word := range strings.FieldsSeq(rule) {
			value, ok := strings.CutPrefix(word, "pcr=")
			if pcr, err := strconv.Atoi(value); ok && err == nil && pcr >= 0 {
				pcrs = append(pcrs, pcr)
			}
		}
	}
	slices.Sort(pcrs)
	return slices.Compact(pcrs)
}
