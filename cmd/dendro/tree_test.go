package main

import (
	"strings"
	"testing"
)

func TestTreeNeedsOnlyTheRunFolder(t *testing.T) {
	for flag, want := range map[string]string{
		"--json=false": "c51f1b35  checkpoint 5, log size 5",
		"--json":       `"state": "open"`,
	} {
		var stdout, stderr strings.Builder
		code := run(t.Context(), []string{"tree", "--run-dir", "../../sml/testdata/v1", flag}, nil, &stdout, &stderr)
		if code != exitGood || !strings.Contains(stdout.String(), want) {
			t.Errorf("%s: exit code %d, want 0 and %q\n%s%s", flag, code, want, &stdout, &stderr)
		}
	}
}
