package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"testing"
)

// TestReplayCorpus replays each form of each log in the corpus beside the
// repository to each of its PCR values.
func TestReplayCorpus(t *testing.T) {
	const corpus = "../../../shared/ima/"
	index, err := os.ReadFile(corpus + "expected.json")
	if errors.Is(err, os.ErrNotExist) {
		t.Skip("the corpus ../shared/ima is not beside the repository")
	}
	var logs []struct {
		Files               []string
		Entries, Violations int
		PCR10               map[string]string
	}
	if err := errors.Join(err, json.Unmarshal(index, &logs)); err != nil || len(logs) == 0 {
		t.Fatalf("got %d logs: %v", len(logs), err)
	}
	for _, log := range logs {
		roots := map[[2]string]bool{}
		for _, file := range log.Files {
			for bank, value := range log.PCR10 {
				var stdout, stderr bytes.Buffer
				code := run(t.Context(), []string{"replay", corpus + file, "--json", "--expect", bank + ":10=" + value}, nil, &stdout, &stderr)
				var got struct {
					Entries, Violations, Matched int
					LogRoot                      string `json:"log_root"`
					InventoryRoot                string `json:"inventory_root"`
				}
				err := json.Unmarshal(stdout.Bytes(), &got)
				if code != exitGood || err != nil || got.Entries != log.Entries || got.Matched != log.Entries ||
					got.Violations != log.Violations || len(got.LogRoot) != 64 || len(got.InventoryRoot) != 64 {
					t.Errorf("%s in %s: got exit code %d, want %d entries that match\n%s%s", file, bank, code, log.Entries, &stdout, &stderr)
				}
				roots[[2]string{got.LogRoot, got.InventoryRoot}] = true
			}
		}
		if len(roots) != 1 {
			t.Errorf("%v differ in their roots: %v", log.Files, roots)
		}
	}
}
