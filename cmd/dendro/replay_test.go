package main

import (
	"bytes"
	"crypto"
	"crypto/sha1"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/dendro/internal/format/input"
	"example.com/dendro/validator"
)

// recordedLog is one log in several forms, and what each must replay to.
type recordedLog struct {
	Files               []string
	Entries, Violations int
	PCR10               map[string]string
}

// TestReplayEveryTemplate takes the PCR value from the kernel's own template
// hashes in the ASCII form, which no code of dendro's reads here.
func TestReplayEveryTemplate(t *testing.T) {
	texts, err := filepath.Glob("../../internal/cli/export/testdata/*/ascii_runtime_measurements")
	if err != nil || len(texts) == 0 {
		t.Fatalf("got %d logs: %v", len(texts), err)
	}
	for _, path := range append(texts, "../../testdata/ima/odd/ascii_runtime_measurements") {
		text, readErr := os.ReadFile(path)
		files, err := filepath.Glob(filepath.Dir(path) + "/*_runtime_measurements*")
		if err := errors.Join(readErr, err); err != nil || len(files) < 2 {
			t.Fatalf("%s has %d forms: %v", path, len(files), err)
		}
		log := recordedLog{Files: files}
		var pcr [sha1.Size]byte
		for line := range strings.Lines(string(text)) {
			hash, err := hex.DecodeString(strings.Fields(line)[1])
			if err != nil {
				t.Fatal(err)
			}
			if log.Entries++; bytes.Equal(hash, make([]byte, sha1.Size)) {
				log.Violations++
				hash = bytes.Repeat([]byte{0xff}, sha1.Size)
			}
			pcr = sha1.Sum(append(pcr[:], hash...))
		}
		log.PCR10 = map[string]string{"sha1": hex.EncodeToString(pcr[:])}
		wantReplays(t, "", log)
	}
}

// TestReplayCorpus does the same for the larger corpus beside the repository.
func TestReplayCorpus(t *testing.T) {
	const corpus = "../../../shared/ima/"
	index, err := os.ReadFile(corpus + "expected.json")
	if errors.Is(err, os.ErrNotExist) {
		t.Skip("the corpus ../shared/ima is not beside the repository")
	}
	var logs []recordedLog
	if err := errors.Join(err, json.Unmarshal(index, &logs)); err != nil || len(logs) == 0 {
		t.Fatalf("got %d logs: %v", len(logs), err)
	}
	for _, log := range logs {
		wantReplays(t, corpus, log)
	}
}

// wantReplays replays each form of a log to each of its PCR values.
func wantReplays(t *testing.T, folder string, log recordedLog) {
	t.Helper()
	roots := map[[2]string]bool{}
	for _, file := range log.Files {
		for bank, value := range log.PCR10 {
			var stdout, stderr bytes.Buffer
			code := run(t.Context(), []string{"replay", folder + file, "--json", "--expect", bank + ":10=" + value}, nil, &stdout, &stderr)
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

func TestAPromptIsNotBlamedForAnErrorInTheOptions(t *testing.T) {
	text, err := os.ReadFile("../../testdata/ima/boot-a/ascii_runtime_measurements")
	must(t, err)
	options := validator.ReplayOptions{Expect: []validator.Expect{{Bank: crypto.SHA256, PCR: 10}}}
	if r, ofLog := replayFile(input.Keep(strings.NewReader("$ cat log\n"+string(text))), options); r.err == nil || ofLog != nil {
		t.Errorf("got %v, and for the log %v", r.err, ofLog)
	}
}
