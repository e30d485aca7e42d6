//go:build linux

package main_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/format/frames"
	"example.com/dendro/internal/format/rundir"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// machine stands in for the hardware and the kernel.
type machine struct{ tpm *swtpm.TPM }

// boot starts a new swtpm and plays the recorded boot-a into it. It writes the
// kernel's log to ima.log, and a dendro.toml for both with the folders run and
// state. The TPM's sockets are in $TPM and $TPM_CTRL. With "certified", the
// TPM has endorsement certificates from the CAs $ROOT and $ISSUER. With
// "boot-b", the kernel's log is that one, with "aggregate-only" it has just its first
// record, and with "no-ima" there is none. A name such as "uki-a" plays that
// folder of $BOOTS instead, with systemd's log.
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

	play(ts, args)

	ts.Setenv("TPM", "unix:"+tpm.Socket)
	ts.Setenv("TPM_CTRL", tpm.Control)
	write(ts, "dendro.toml", fmt.Appendf(nil, "tpm = %q\ntpm_ctrl = %q\nima_log = 'ima.log'\nfirmware_log = 'firmware.log'\nexec = 'off'\nrun_dir = 'run'\nstate_dir = 'state'\n",
		ts.Getenv("TPM"), tpm.Control))
}

// reboot resets the TPM, empties the run folder and plays boot-a again. The
// daemon must have ended.
func reboot(ts *testscript.TestScript, _ []string) {
	ts.Check(worldOf(ts).tpm.Reboot())
	ts.Check(os.RemoveAll(ts.MkAbs("run")))
	play(ts, nil)
}

// play extends the TPM as a recorded boot did, and writes its log to ima.log.
func play(ts *testscript.TestScript, args []string) {
	tpm := worldOf(ts).tpm
	recorded := ts.Getenv("TESTDATA") + "/ima/boot-a/"
	if i := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "uki-") }); i >= 0 {
		recorded = ts.Getenv("BOOTS") + "/" + args[i] + "/"
		log, err := eventlog.Parse([]byte(ts.ReadFile(recorded+"binary_bios_measurements")), []byte(ts.ReadFile(recorded+"tpm2-measure.log")))
		ts.Check(err)
		log.Firmware, log.Systemd = append(log.Firmware, log.Systemd...), nil
		both, _ := log.Encode()
		ts.Check(tpm.PlayFirmware(both))
	} else {
		ts.Check(tpm.PlayFirmware([]byte(ts.ReadFile(recorded + "binary_bios_measurements"))))
	}
	write(ts, "firmware.log", []byte(ts.ReadFile(recorded+"binary_bios_measurements")))
	if slices.Contains(args, "no-ima") {
		return
	} else if slices.Contains(args, "boot-b") {
		recorded = ts.Getenv("TESTDATA") + "/ima/boot-b/"
	}
	log := []byte(ts.ReadFile(recorded + "binary_runtime_measurements"))
	entries, err := imalog.Parse(log)
	ts.Check(err)
	if slices.Contains(args, "aggregate-only") {
		entries = entries[:1]
		log, err = entries[0].AppendBinary(nil)
		ts.Check(err)
	}
	records := make([]imalog.Record, len(entries))
	for i, e := range entries {
		records[i] = e.Record
	}
	ts.Check(tpm.PlayIMA(records...))
	write(ts, "ima.log", log)
}

// measure does what the kernel does for files of these names, which may hold
// \xNN. The content of each file is its name.
func measure(ts *testscript.TestScript, names []string) {
	for _, escaped := range names {
		var name sml.Text
		ts.Check(name.UnmarshalText([]byte(escaped)))
		logRecord(ts, evidencetest.File(string(name), string(name)))
	}
}

// measureFile is measure for the content of a real file, in any PCR.
func measureFile(ts *testscript.TestScript, args []string) {
	record := evidencetest.File(args[1], ts.ReadFile(args[0]))
	pcr, err := strconv.ParseUint(args[2], 10, 32)
	ts.Check(err)
	record.PCR = uint32(pcr)
	logRecord(ts, record)
}

func logRecord(ts *testscript.TestScript, record imalog.Record) {
	log, err := os.OpenFile(ts.MkAbs("ima.log"), os.O_WRONLY|os.O_APPEND, 0)
	ts.Check(err)
	defer log.Close()
	encoded, err := record.AppendBinary(nil)
	ts.Check(err)
	_, err = log.Write(encoded)
	ts.Check(err)
	ts.Check(worldOf(ts).tpm.PlayIMA(record))
}

// execute does what the eBPF probe would for files of these names, whose content
// is as in measure. The probe needs a guest, so this stops the daemon, adds exec
// measurements to its log, and starts it again without flags.
func execute(ts *testscript.TestScript, names []string) {
	signalJob(ts, []string{"dendrod", "TERM", "0"})
	log, err := frames.Open(ts.MkAbs("run/"+rundir.Measurements), rundir.Format(rundir.Measurements), func([]byte) error { return nil })
	ts.Check(err)
	for _, name := range names {
		digest := sha256.Sum256([]byte(name))
		log.Append(sml.Exec{Method: sml.MethodKernel, Algorithm: "sha256", Digest: digest[:], Name: sml.Text(name)}.Measurement())
	}
	ts.Check(errors.Join(log.Flush(), log.Close()))
	daemon(ts, nil)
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
