package export_test

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"testing"

	"example.com/dendro/internal/cli/export"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml/imalog"
)

// replayCEL reads a log as a stranger would, and returns each "BANK:PCR" and
// the number of digests that are not the hash of their template data.
func replayCEL(t *testing.T, file []byte) (pcrs map[string]string, unexplained int) {
	var events []struct {
		Recnum, PCR int
		Digests     []struct{ HashAlg, Digest string }
		Type        string `json:"content_type"`
		Content     struct {
			Name string `json:"template_name"`
			Data string `json:"template_data"`
		}
	}
	decoder := json.NewDecoder(bytes.NewReader(file))
	decoder.DisallowUnknownFields()
	must(0, decoder.Decode(&events))
	pcrs, counts := map[string]string{}, map[int]int{}
	for _, e := range events {
		if e.Recnum != counts[e.PCR] || e.Type != "ima_template" || e.Content.Name == "" {
			t.Fatalf("got %+v, want number %d", e, counts[e.PCR])
		}
		counts[e.PCR]++
		for _, d := range e.Digests {
			bank, _ := imalog.Algorithm(d.HashAlg)
			sum := func(digits string) string {
				h := bank.New()
				h.Write(must(hex.DecodeString(digits)))
				return hex.EncodeToString(h.Sum(nil))
			}
			name := fmt.Sprint(d.HashAlg, ":", e.PCR)
			if pcrs[name] == "" {
				pcrs[name] = hex.EncodeToString(make([]byte, bank.Size()))
			}
			if pcrs[name] = sum(pcrs[name] + d.Digest); sum(e.Content.Data) != d.Digest {
				unexplained++
			}
		}
	}
	return pcrs, unexplained
}

func TestCELReplaysToTheTPM(t *testing.T) {
	source := must(os.ReadFile(oddASCII))
	const violations, banks = 2, 2
	pcrs, unexplained := replayCEL(t, must(convert(source, export.Options{Format: export.CEL})))
	if len(pcrs) != banks || pcrs["sha1:10"] != oddPCR10["sha1"] || pcrs["sha256:10"] != oddPCR10["sha256"] || unexplained != violations*banks {
		t.Errorf("got %v and %d digests without data, want %v", pcrs, unexplained, oddPCR10)
	}
	pcrs, _ = replayCEL(t, must(convert(source, export.Options{Format: export.CEL, Bank: export.Bank(crypto.SHA384), Padded: true})))
	if len(pcrs) != 1 || pcrs["sha384:10"] != oddPCR10["sha384"] {
		t.Errorf("got %v, want %s", pcrs, oddPCR10["sha384"])
	}
}

func TestCELOfEvidenceReplaysToTheQuote(t *testing.T) {
	for _, padding := range []imalog.Padding{imalog.Native, imalog.Padded, imalog.PaddedOld} {
		records := et.Files(0, 6)
		records[1].PCR, records[4].PCR, records[2].Violation = 11, 11, true
		m := et.Bare(1)
		m.Padding = padding
		m.Measure(records...)
		m.Checkpoint()
		pcrs, _ := replayCEL(t, must(convert(encode(m.Evidence([]byte{1})), export.Options{Format: export.CEL})))
		if pcrs["sha256:10"] != m.PCRs[10].String() || pcrs["sha256:11"] != m.PCRs[11].String() {
			t.Errorf("padding %d: got %v, want %v", padding, pcrs, m.PCRs[10:12])
		}
	}
}

func TestCELGolden(t *testing.T) {
	got := must(convert(must(os.ReadFile("testdata/ima/binary_runtime_measurements")), export.Options{Format: export.CEL}))
	if _, unexplained := replayCEL(t, got); unexplained > 0 || !bytes.Equal(got, must(os.ReadFile("testdata/cel.json"))) {
		t.Errorf("%d digests are not of their data in\n%s", unexplained, got)
	}
}
