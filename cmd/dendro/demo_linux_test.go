package main

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestDemoTellsItsStoryInOrder(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), strings.Repeat("too long for a socket ", 5)))
	var stdout, stderr strings.Builder
	code := run(t.Context(), []string{"demo"}, nil, &stdout, &stderr)
	story := regexp.MustCompile(`(?s)^The TPM is emulated.*\nPCR 16 .*\nPCR 23 .*\nPASS.*sshd, measurement 372.*\nFAIL.*\(measurement 372\).*As expected` +
		`.*143 of 480 positions.*1 new, 1 changed, 1 missing.*/etc/machine-id.*/system.journal.*It took [1-3]\d node hashes[^\n]*\n$`)
	if code != exitGood || stderr.Len() > 0 || !story.MatchString(stdout.String()) {
		t.Errorf("exit code %d\n%s%s", code, &stdout, &stderr)
	}
}
