package export_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/dendro/internal/cli/load"
	"example.com/dendro/internal/format/input"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
)

func wantRefusal(t *testing.T, err error, tamper bool, want string) {
	t.Helper()
	if err == nil || errors.Is(err, input.ErrTamper) != tamper || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want tamper=%v and %q", err, tamper, want)
	}
}

func TestAlteredLogIsRefused(t *testing.T) {
	for path, want := range map[string]string{oddASCII: "record 1 on line 1, of boot_aggregatX", oddBinary: "record 1, of boot_aggregatX"} {
		_, err := parse(bytes.Replace(must(os.ReadFile(path)), []byte("boot_aggregate"), []byte("boot_aggregatX"), 1))
		wantRefusal(t, err, true, want)
	}
}

// mixedEvidence has 7 IMA records, of which 2 are in the tail, an exec measurement and a notice.
func mixedEvidence() *sml.Evidence {
	m := et.New(1)
	m.Measure(et.Files(0, 2)...)
	m.Checkpoint()
	m.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: make([]byte, 32), Name: "/bin/x"}.Measurement())
	m.Append(sml.Notice{Code: sml.NoticeLost}.Measurement())
	m.Measure(et.Files(2, 4)...)
	m.Checkpoint()
	tail := []sml.Measurement{m.Extend(et.File("/t1", "")), m.Extend(et.File("/t2", ""))}
	e := m.Evidence([]byte{1})
	e.Tail = tail
	return e
}

func TestEvidenceGivesItsIMARecords(t *testing.T) {
	log := must(parse(encode(mixedEvidence())))
	if len(log.Records) != 7 || log.Executions != 1 || log.Notices != 1 || string(sml.RecordItem(log.Records[6]).Name) != "/t2" {
		t.Errorf("got %+v", log)
	}
}

func TestAlteredEvidenceIsRefused(t *testing.T) {
	e := mixedEvidence()
	e.Tail[0] = e.Tail[1]
	_, err := parse(encode(e))
	wantRefusal(t, err, true, "PCR 10")
}

func TestPartOfALogIsRefused(t *testing.T) {
	m := machineWith(et.Files(0, 3)...)
	_, err := parse(encode(must(m.Quote(t.Context(), sml.QuoteRequest{Nonce: []byte{1}, From: &sml.Cursor{Steps: 1, Measurements: 2}}))))
	wantRefusal(t, err, false, "leaves out its first 2 measurements")

	for _, code := range []sml.NoticeCode{sml.NoticeFull, sml.NoticeUnreadable} {
		m.Append(sml.Notice{Code: code}.Measurement())
		m.Checkpoint()
		_, err = parse(encode(m.Evidence([]byte{1})))
		wantRefusal(t, err, false, "not whole")
		m.Measure(et.File("/after a restart", ""))
		m.Checkpoint()
		must(parse(encode(m.Evidence([]byte{1}))))
	}

	_, err = parse(encode(machineWith().Evidence([]byte{1})))
	wantRefusal(t, err, false, "no IMA record")
}

func TestLogAheadOfItsPCRIsWhole(t *testing.T) {
	m := et.New(1)
	m.Append(sml.AppendIMA(nil, et.File("/logged, not yet extended", "")))
	m.Checkpoint()
	if log := must(parse(encode(m.Evidence([]byte{1})))); len(log.Records) != 2 {
		t.Errorf("got %d records, want 2", len(log.Records))
	}
}

func TestAlteredRunFolderIsRefused(t *testing.T) {
	dir := t.TempDir()
	must(0, os.CopyFS(dir, os.DirFS("../../../sml/testdata/v1")))
	must(newLog(load.RunFolder(dir)))
	path := filepath.Join(dir, "measurements")
	must(0, os.WriteFile(path, bytes.Replace(must(os.ReadFile(path)), []byte("boot_aggregate"), []byte("boot_aggregatX"), 1), 0o600))
	_, err := newLog(load.RunFolder(dir))
	wantRefusal(t, err, true, "do not match their checkpoint")
}
