//go:build linux

package main_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/rogpeppe/go-internal/testscript"

	"example.com/dendro/internal/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// machine stands in for the hardware and the kernel.
type machine struct{ tpm *swtpm.TPM }

// boot starts a new swtpm and plays the recorded boot-a into it. It writes the
// kernel's log to ima.log, and a dendro.toml for both with the folders run and
// state. The TPM's sockets are in $TPM and $TPM_CTRL. With "certified", the
// TPM has endorsement certificates from the CAs $ROOT and $ISSUER. With
// "boot-b", the kernel's log is that one.
func boot(ts *testscript.TestScript, args []string) {
	dir, err := os.MkdirTemp("", "tpm") // $WORK may be too long for a socket.
	ts.Check(err)
	ts.Defer(func() { _ = os.RemoveAll(dir) })
	if slices.Contains(args, "certified") {
		root, issuer, err := swtpm.Manufacture(dir, dir+"/ca")
		ts.Check(err)
		ts.Setenv("ROOT", root)
		ts.Setenv("ISSUER", issuer)
	}
	tpm, err := swtpm.Start(dir)
	ts.Check(err)
	ts.Defer(func() { _ = tpm.Close() })
	worldOf(ts).tpm = tpm

	recorded := ts.Getenv("TESTDATA") + "/ima/boot-a/"
	ts.Check(tpm.PlayFirmware([]byte(ts.ReadFile(recorded + "binary_bios_measurements"))))
	if slices.Contains(args, "boot-b") {
		recorded = ts.Getenv("TESTDATA") + "/ima/boot-b/"
	}
	log := []byte(ts.ReadFile(recorded + "binary_runtime_measurements"))
	entries, err := imalog.Parse(log)
	ts.Check(err)
	records := make([]imalog.Record, len(entries))
	for i, e := range entries {
		records[i] = e.Record
	}
	ts.Check(tpm.PlayIMA(records...))

	ts.Setenv("TPM", "unix:"+tpm.Socket)
	ts.Setenv("TPM_CTRL", tpm.Control)
	write(ts, "ima.log", log)
	write(ts, "dendro.toml", fmt.Appendf(nil, "tpm = %q\ntpm_ctrl = %q\nima_log = 'ima.log'\nexec = 'off'\nrun_dir = 'run'\nstate_dir = 'state'\n",
		ts.Getenv("TPM"), tpm.Control))
}

// measure does what the kernel does for files of these names, which may hold
// \xNN. The content of each file is its name.
func measure(ts *testscript.TestScript, names []string) {
	log, err := os.OpenFile(ts.MkAbs("ima.log"), os.O_WRONLY|os.O_APPEND, 0)
	ts.Check(err)
	defer log.Close()
	for _, escaped := range names {
		var name sml.Text
		ts.Check(name.UnmarshalText([]byte(escaped)))
		digest := sha256.Sum256([]byte(name))
		record := imalog.NewRecord("sha256", digest[:], string(name))
		encoded, err := record.AppendBinary(nil)
		ts.Check(err)
		_, err = log.Write(encoded)
		ts.Check(err)
		ts.Check(worldOf(ts).tpm.PlayIMA(record))
	}
}

// unpack writes the TPM's structures to quote.msg and quote.sig.
func unpack(ts *testscript.TestScript, args []string) {
	quote := readEvidence(ts, args[0]).Quote
	write(ts, "quote.msg", quote.Message)
	write(ts, "quote.sig", quote.Signature)
}

// alter copies evidence with one bit changed in the file digest of an IMA measurement.
func alter(ts *testscript.TestScript, args []string) {
	evidence := readEvidence(ts, args[0])
	index, err := strconv.Atoi(args[1])
	ts.Check(err)
	m := evidence.Measurements[index]
	item, err := m.Item()
	ts.Check(err)
	m[bytes.Index(m, item.Digest)] ^= 1
	var altered bytes.Buffer
	ts.Check(evidence.Encode(&altered))
	write(ts, args[2], altered.Bytes())
}

func readEvidence(ts *testscript.TestScript, file string) *sml.Evidence {
	evidence, err := sml.ParseEvidence([]byte(ts.ReadFile(file)))
	ts.Check(err)
	return evidence
}

func write(ts *testscript.TestScript, file string, content []byte) {
	ts.Check(os.WriteFile(ts.MkAbs(file), content, 0o600))
}
