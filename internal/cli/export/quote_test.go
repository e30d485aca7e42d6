package export_test

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/google/go-tpm/tpm2"

	"example.com/dendro/internal/cli/export"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
)

// twoBanks is the evidence of a machine whose boot aggregate is SHA-1: 13 PCRs and 10 more.
func twoBanks(m *et.Machine, nonce []byte) *sml.Evidence {
	m.Checkpoint()
	e, attest := m.Evidence(nonce), m.Attest(nonce)
	for index := range 10 {
		value := sha1.Sum([]byte{byte(index)})
		e.PCRs = append(e.PCRs, sml.PCR{Bank: "sha1", Index: index, Value: value[:]})
	}
	digest := sha256.New()
	for _, pcr := range e.PCRs {
		digest.Write(pcr.Value)
	}
	info := must(attest.Attested.Quote())
	info.PCRDigest.Buffer = digest.Sum(nil)
	info.PCRSelect.PCRSelections = append(info.PCRSelect.PCRSelections, tpm2.TPMSPCRSelection{Hash: tpm2.TPMAlgSHA1, PCRSelect: []byte{0xff, 3, 0}})
	e.Quote = m.Sign(attest)
	return e
}

func TestCheckquoteCoversEveryPCR(t *testing.T) {
	m, dir := et.New(1), t.TempDir()
	e := twoBanks(m, []byte("nonce"))
	key := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(m.Key.Public()))})
	files := append(must(export.Quote(e)), export.File{Name: "key.pem", Content: key})
	checkquote := func() ([]byte, error) {
		for _, file := range files {
			must(0, os.WriteFile(filepath.Join(dir, file.Name), file.Content, 0o600))
		}
		command := exec.Command("tpm2_checkquote", "-u", "key.pem", "-m", "quote.msg", "-s", "quote.sig", "-f", "quote.pcrs", "-q", "quote.nonce")
		command.Dir = dir
		return command.CombinedOutput()
	}
	said, err := checkquote()
	if err != nil {
		t.Fatalf("tpm2_checkquote, of tpm2-tools: %v\n%s", err, said)
	}
	pcrs := files[2].Content
	for _, i := range []int{0, 7, 8, 10, 12, 13, 22} {
		pcr := e.PCRs[i]
		if !bytes.Contains(bytes.ToLower(said), []byte(pcr.Value.String())) {
			t.Errorf("%s PCR %d is not in\n%s", pcr.Bank, pcr.Index, said)
		}
		at := bytes.Index(pcrs, pcr.Value)
		pcrs[at] ^= 1
		if said, err := checkquote(); err == nil || !bytes.Contains(said, []byte("PCR composite")) {
			t.Errorf("%s PCR %d is altered: %v\n%s", pcr.Bank, pcr.Index, err, said)
		}
		pcrs[at] ^= 1
	}
}

func TestQuoteThatDisagreesWithItsPCRsIsRefused(t *testing.T) {
	for name, alter := range map[string]func(*sml.Evidence){
		"value":   func(e *sml.Evidence) { e.PCRs[22].Value[0] ^= 1 },
		"index":   func(e *sml.Evidence) { e.PCRs[3].Index++ },
		"bank":    func(e *sml.Evidence) { e.PCRs[3].Bank = "sha3-256" },
		"missing": func(e *sml.Evidence) { e.PCRs = e.PCRs[:22] },
		"extra":   func(e *sml.Evidence) { e.PCRs = append(e.PCRs, e.PCRs[0]) },
		"border": func(e *sml.Evidence) {
			e.PCRs[0].Value, e.PCRs[1].Value = append(e.PCRs[0].Value, e.PCRs[1].Value[0]), e.PCRs[1].Value[1:]
		},
		"magic":   func(e *sml.Evidence) { e.Quote.Message[0] = 0 },
		"message": func(e *sml.Evidence) { e.Quote.Message = nil },
	} {
		t.Run(name, func(t *testing.T) {
			e := twoBanks(et.New(1), []byte{1})
			alter(e)
			_, err := export.Quote(e)
			wantRefusal(t, err, true, "dendro verify")
		})
	}
}
