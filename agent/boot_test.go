package agent

import (
	"crypto"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"example.com/dendro/internal/boot/eventlog"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

const recordedBoots = "../internal/boot/eventlog/testdata/"

// newUKIRig returns a machine that has booted as a recorded one did, with its agent not yet started.
func newUKIRig(t *testing.T, boot string) *rig {
	r := newRig(t)
	r.must(r.tpm.Reboot())
	r.config.FirmwareLog = recordedBoots + boot + "/binary_bios_measurements"
	r.config.SystemdLog = filepath.Join(t.TempDir(), "tpm2-measure.log")
	r.must(r.tpm.PlayFirmware(r.read(r.config.FirmwareLog)))
	entries, err := imalog.Parse(r.read(recordedBoots + boot + "/binary_runtime_measurements"))
	r.must(err)
	r.must(os.WriteFile(r.config.IMALog, nil, 0o600))
	r.measure(entries[0].Record)
	for _, e := range r.bootLog(boot).Systemd {
		r.extend(e)
	}
	r.must(os.WriteFile(r.config.SystemdLog, r.read(recordedBoots+boot+"/tpm2-measure.log"), 0o600))
	return r
}

func (r *rig) bootLog(boot string) *eventlog.Log {
	log, err := eventlog.Parse(r.read(recordedBoots+boot+"/binary_bios_measurements"), r.read(recordedBoots+boot+"/tpm2-measure.log"))
	r.must(err)
	return log
}

func (r *rig) extend(e eventlog.Event) {
	r.must(r.tpm.Extend(e.PCR, [32]byte(e.Digests[crypto.SHA256])))
}

func (r *rig) lockSystemdLog() *os.File {
	file, err := os.OpenFile(r.config.SystemdLog, os.O_WRONLY|os.O_APPEND, 0)
	r.must(err)
	r.Cleanup(func() { _ = file.Close() })
	r.must(unix.Flock(int(file.Fd()), unix.LOCK_EX))
	return file
}

func TestQuoteBetweenAnExtendAndItsRecord(t *testing.T) {
	r := newUKIRig(t, "uki-separators")
	r.start()
	file, event := r.lockSystemdLog(), evidencetest.Text(9, "nvpcr-separator")
	_, record := (&eventlog.Log{Systemd: []eventlog.Event{event}}).Encode()
	r.extend(event)
	written := make(chan error, 1)
	go func() {
		time.Sleep(10 * recordPoll) // An agent that did not wait for the record would have answered by now.
		_, err := file.Write(record)
		written <- errors.Join(err, file.Close())
	}()
	r.want(true, 1, 1)
	r.must(<-written)
}

func TestStuckLockDoesNotBlockAttestation(t *testing.T) {
	r := newUKIRig(t, "uki-separators")
	r.start()
	r.lockSystemdLog()
	r.want(true, 1, 1)
}

func TestRecordThatNeverComesIsAwaitedOnce(t *testing.T) {
	firmware, err := os.ReadFile(recordedBoots + "uki-a/binary_bios_measurements")
	r := &rig{T: t, config: Config{SystemdLog: filepath.Join(t.TempDir(), "log")}}
	r.must(errors.Join(err, os.WriteFile(r.config.SystemdLog, nil, 0o600)))
	r.lockSystemdLog()
	synctest.Test(t, func(t *testing.T) {
		reader := bootReader{config: r.config}
		e := &sml.Evidence{Boot: &sml.BootLogs{Firmware: firmware}, PCRs: []sml.PCR{{Bank: "sha256", Index: 9, Value: make([]byte, 31)}}}
		for _, want := range []time.Duration{lockedPolls * recordPoll, 0} {
			start := time.Now()
			if reader.complete(t.Context(), e, nil); time.Since(start) != want {
				t.Errorf("it waited %v of fake time, want %v", time.Since(start), want)
			}
		}
	})
}

func TestLogsThatCannotBeReadStopNoQuote(t *testing.T) {
	r := newRig(t)
	large := filepath.Join(t.TempDir(), "large")
	r.must(os.WriteFile(large, make([]byte, eventlog.MaxSize+1), 0o600))
	for path, limit := range map[string]string{
		"absent": "no such file", large: "larger than the limit", t.TempDir(): "not a file", "boot.go": "not a TCG event log",
		defaultFirmwareLog: "no firmware log.", // An swtpm has not seen this machine's boot.
	} {
		r.config.FirmwareLog = path
		r.start()
		if v := r.want(true, 1, 1); !strings.Contains(strings.Join(v.Limits, " "), limit) {
			t.Errorf("%s: got the limits %q, want %q", path, v.Limits, limit)
		}
	}
}

func TestLogWithoutSHA256IsQuotedInItsOwnBank(t *testing.T) {
	r := newRig(t)
	log, err := eventlog.Parse(r.read("../testdata/ima/boot-a/binary_bios_measurements"), nil)
	r.must(err)
	log.Banks = []crypto.Hash{crypto.SHA1}
	for i, e := range log.Firmware {
		log.Firmware[i].Digests = map[crypto.Hash][]byte{crypto.SHA1: e.Digests[crypto.SHA1]}
	}
	firmware, _ := log.Encode()
	r.config.FirmwareLog = filepath.Join(t.TempDir(), "log")
	r.must(os.WriteFile(r.config.FirmwareLog, firmware, 0o600))
	r.start()
	if v := r.want(true, 1, 1); len(v.Limits) > 0 {
		t.Errorf("got the limits %q", v.Limits)
	}
}
