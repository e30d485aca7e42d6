package export_test

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"example.com/dendro/internal/cli/export"
	"example.com/dendro/internal/cli/load"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

const (
	oddASCII  = "../../../testdata/ima/odd/ascii_runtime_measurements"
	oddBinary = "../../../testdata/ima/odd/binary_runtime_measurements"
)

// oddPCR10 is what the TPM held. That kernel padded SHA-1 into the SHA-384 bank.
var oddPCR10 = map[string]string{
	"sha1":   "39c302beddaf60426c65afa7bdc8d1f7ccc34745",
	"sha256": "1820964ef569842fb256df8264bac16462853d56b4422aeb791f5f49fe7d51ba",
	"sha384": "78735ca75b4336197066e378b5708d171e23e9f343b6480af2382f2f5f281d940188865afaea9229e23236599af57a11",
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse(source []byte) (*export.Log, error) { return newLog(load.Parse(source, load.Logs)) }

func newLog(in *load.Input, err error) (*export.Log, error) {
	if err != nil {
		return nil, err
	}
	return export.NewLog(in)
}

func convert(source []byte, o export.Options) ([]byte, error) {
	log, err := parse(source)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	err = log.Write(&out, o)
	return out.Bytes(), err
}

func encode(e *sml.Evidence) []byte {
	var file bytes.Buffer
	return must(&file, e.Encode(&file)).Bytes()
}

// machineWith has measured these records and no others.
func machineWith(records ...imalog.Record) *et.Machine {
	m := et.Bare(1)
	m.Measure(records...)
	m.Checkpoint()
	return m
}

func recordsOf(log []byte) (records []imalog.Record) {
	for _, e := range must(imalog.Parse(log)) {
		records = append(records, e.Record)
	}
	return records
}

// wantEveryForm makes each of a folder's logs from each other, and from evidence.
func wantEveryForm(t *testing.T, pattern string) {
	folders := map[string][]string{}
	for _, path := range must(filepath.Glob(pattern + "/*_runtime_measurements*")) {
		folders[filepath.Dir(path)] = append(folders[filepath.Dir(path)], path)
	}
	if len(folders) == 0 {
		t.Fatalf("no log in %s", pattern)
	}
	for _, paths := range folders {
		sources := map[string][]byte{}
		for _, path := range paths {
			sources[path] = must(os.ReadFile(path))
		}
		sources["evidence"] = encode(machineWith(recordsOf(sources[paths[0]])...).Evidence([]byte{1}))
		for _, path := range paths {
			words := strings.Split(filepath.Base(path), "_")
			o := export.Options{Format: export.Format(words[0])}
			if len(words) > 3 {
				must(0, o.Bank.UnmarshalText([]byte(words[3])))
			}
			for name, source := range sources {
				if got, err := convert(source, o); err != nil || !bytes.Equal(got, sources[path]) {
					t.Errorf("%s does not give %s: %v", name, path, err)
				}
			}
		}
	}
}

func TestKernelFormsAreTheOriginals(t *testing.T) {
	wantEveryForm(t, "testdata/*")
	wantEveryForm(t, "../../../testdata/ima/*")
}

func TestKernelFormsOfTheCorpus(t *testing.T) {
	const corpus = "../../../../shared/ima"
	if _, err := os.Stat(corpus); err != nil {
		t.Skip("the corpus ../shared/ima is not beside the repository")
	}
	wantEveryForm(t, corpus+"/*/*")
}

func TestEvmctlAcceptsTheBinaryForm(t *testing.T) {
	dir := t.TempDir()
	pcrs := ""
	for pcr := range sml.NumPCRs {
		value := strings.Repeat("00", 32)
		if pcr == 10 {
			value = oddPCR10["sha256"]
		}
		pcrs += fmt.Sprintf("PCR-%02d: %s\n", pcr, value)
	}
	must(0, os.WriteFile(dir+"/pcrs", []byte(pcrs), 0o600))
	evmctl := func(source []byte) ([]byte, error) {
		must(0, os.WriteFile(dir+"/log", must(convert(source, export.Options{Format: export.Binary})), 0o600))
		return exec.Command("evmctl", "ima_measurement", "--ignore-violations", "--pcrs", "sha256,"+dir+"/pcrs", dir+"/log").CombinedOutput()
	}
	text := must(os.ReadFile(oddASCII))
	if said, err := evmctl(text); err != nil || !bytes.Contains(said, []byte("Matched")) {
		t.Errorf("evmctl, of ima-evm-utils: %v\n%s", err, said)
	}
	_, rest, _ := bytes.Cut(text, []byte("\n"))
	if said, err := evmctl(rest); err == nil {
		t.Errorf("evmctl accepts the log without its first record:\n%s", said)
	}
}

// record has these fields, with their lengths in this order.
func record(order binary.AppendByteOrder, pcr uint32, template string, fields ...string) imalog.Record {
	r := imalog.Record{PCR: pcr, Template: template}
	for _, field := range fields {
		r.Data = append(order.AppendUint32(r.Data, uint32(len(field))), field...)
	}
	return r
}

const (
	someDigest = "md5:\x000123456789abcdef"
	someHex    = "md5:30313233343536373839616263646566"
)

// The recordings leave these fields empty, and have only PCR 10.
func TestFieldsThatNoRecordingHas(t *testing.T) {
	le := binary.LittleEndian
	for want, r := range map[string]imalog.Record{
		" 4 HASH ima-modsig " + someHex + " /m.ko  " + someHex + " 3082\n": record(le, 4, "ima-modsig", someDigest, "/m.ko\x00", "", someDigest, "\x30\x82"),
		"11 HASH evm-sig " + someHex + " /f 05 security.ima|security.selinux 01000000 ff 4294967295 1 33188\n": record(le, 11, "evm-sig",
			someDigest, "/f\x00", "\x05", "security.ima|security.selinux\x00", "\x01\x00\x00\x00", "\xff", "\xff\xff\xff\xff", "\x01\x00\x00\x00", "\xa4\x81"),
		"10 HASH ima-ngv2 verity:" + someHex + " /v\n": record(le, 10, "ima-ngv2", "verity:"+someDigest, "/v\x00"),
	} {
		want = strings.Replace(want, "HASH", hex.EncodeToString(r.AppendExtension(nil, crypto.SHA1, imalog.Native)), 1)
		original := must(r.AppendBinary(nil))
		if got := must(convert(original, export.Options{Format: export.ASCII})); string(got) != want {
			t.Errorf("got  %q\nwant %q", got, want)
		}
		if got := must(convert([]byte(want), export.Options{Format: export.Binary})); !bytes.Equal(got, original) {
			t.Errorf("%q does not give its binary form", want)
		}
	}
}

func TestBigEndianLogStaysSo(t *testing.T) {
	be := binary.BigEndian
	r := record(be, 10, "d-ng|n-ng|imode", someDigest, "/f\x00", "\x81\xa4")
	legacy := imalog.Record{PCR: 10, Template: "ima", Data: []byte("01234567890123456789\x02\x00\x00\x00/g")}
	hash := func(r imalog.Record) []byte { return r.AppendExtension(nil, crypto.SHA1, imalog.Native) }
	original := slices.Concat(
		be.AppendUint32(nil, 10), hash(r), record(be, 0, "", r.Template, string(r.Data)).Data,
		be.AppendUint32(nil, 10), hash(legacy), []byte("\x00\x00\x00\x03ima01234567890123456789\x00\x00\x00\x02/g"))
	text := must(convert(original, export.Options{Format: export.ASCII}))
	if got := must(convert(text, export.Options{Format: export.Binary})); !bytes.Equal(got, original) || !bytes.Contains(text, []byte("/f 33188\n")) {
		t.Errorf("got %q by way of %q\nwant %q", got, text, original)
	}
}

func TestPaddedFileStaysPadded(t *testing.T) {
	o := export.Options{Format: export.ASCII, Bank: export.Bank(crypto.SHA384), Padded: true}
	padded := must(convert(must(os.ReadFile(oddBinary)), o))
	if o.Padded = false; !bytes.Contains(padded, []byte(strings.Repeat("00", 28)+" ima-sig")) || !bytes.Equal(must(convert(padded, o)), padded) {
		t.Errorf("got %.200s", padded)
	}
}

func TestTerminalGetsNoRawBytes(t *testing.T) {
	source := must(os.ReadFile(oddBinary))
	for _, format := range []export.Format{export.ASCII, export.CEL} {
		text := string(must(convert(source, export.Options{Format: format, Terminal: true})))
		if strings.ContainsAny(text, "\x1b\t\r") || !utf8.ValidString(text) || format == export.ASCII && strings.Count(text, "\n") != len(recordsOf(source)) {
			t.Errorf("%s has raw bytes", format)
		}
	}
	if out, err := convert(source, export.Options{Format: export.Binary, Terminal: true}); err == nil || len(out) > 0 {
		t.Errorf("got %d binary bytes and %v", len(out), err)
	}
}

func TestRecordsWithoutAForm(t *testing.T) {
	le := binary.LittleEndian
	// No hash covers a violation, so it is where a forged line would hide.
	smuggler := record(le, 10, "ima-ng", someDigest, "/f\n10 "+strings.Repeat("ab", 20)+" ima-ng "+someHex+" /good\x00")
	smuggler.Violation = true
	for _, c := range []struct {
		record imalog.Record
		format export.Format
		want   string
	}{
		{smuggler, export.ASCII, "would pass for another record"},
		{record(le, 10, "ima-future", "x"), export.ASCII, "unknown IMA template"},
		{record(le, 10, "ima-ng", "x"), export.ASCII, "do not divide"},
		{record(le, 10, "ima\x9b2J", "x"), export.CEL, "printable"},
		{record(le, 10, "", "x"), export.Binary, "printable"},
	} {
		source := encode(machineWith(append(et.Files(0, 1000), c.record)...).Evidence([]byte{1}))
		out, err := convert(source, export.Options{Format: c.format})
		if len(out) > 0 || err == nil || !strings.Contains(err.Error(), "record 1001") || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %d bytes and %v, want nothing and %q", len(out), err, c.want)
		}
	}
}
