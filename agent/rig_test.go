package agent

import (
	"context"
	"crypto"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/daemon/metrics"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// rig is a machine: an swtpm that has booted, an IMA log, and an agent.
type rig struct {
	*testing.T
	tpm    *swtpm.TPM
	config Config
	// boot is a recorded IMA log whose boot aggregate fits the TPM.
	boot   []imalog.Record
	agent  *Agent
	client *client.Client
	stop   func()
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	chip, err := swtpm.Start(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = chip.Close() })
	return newRigOn(t, chip)
}

func newRigOn(t *testing.T, chip *swtpm.TPM) *rig {
	r := &rig{T: t, tpm: chip, stop: func() {}}
	dir, err := os.MkdirTemp("", "dendro") // t.TempDir may be too long for a socket.
	r.must(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	t.Cleanup(func() { r.stop() })
	r.config = Config{
		TPM: r.tpm.Config(0).Path, IMALog: filepath.Join(dir, "ima"), BatchDelay: 10 * time.Millisecond,
		RunDir: filepath.Join(dir, "run"), StateDir: filepath.Join(dir, "state"), Metrics: metrics.Handler,
	}
	entries, err := imalog.Parse(r.read("../testdata/ima/boot-a/binary_runtime_measurements"))
	r.must(err)
	for _, e := range entries {
		r.boot = append(r.boot, e.Record)
	}
	r.powerOn()
	return r
}

func (r *rig) read(path string) []byte {
	data, err := os.ReadFile(path)
	r.must(err)
	return data
}

// powerOn plays the firmware, and starts the IMA log with the boot aggregate.
func (r *rig) powerOn() {
	r.must(r.tpm.PlayFirmware(r.read("../testdata/ima/boot-a/binary_bios_measurements")))
	r.must(os.WriteFile(r.config.IMALog, nil, 0o600))
	r.measure(r.boot[0])
}

func (r *rig) atLocality(locality int) {
	r.config.TPMControl, r.config.Locality = r.tpm.Control, locality
}

// log appends records to the IMA log without extending them.
func (r *rig) log(records ...imalog.Record) {
	var data []byte
	for _, record := range records {
		var err error
		data, err = record.AppendBinary(data)
		r.must(err)
	}
	file, err := os.OpenFile(r.config.IMALog, os.O_WRONLY|os.O_APPEND, 0)
	r.must(err)
	defer file.Close()
	_, err = file.Write(data)
	r.must(err)
}

// measure does what the kernel does: it logs, then extends.
func (r *rig) measure(records ...imalog.Record) {
	r.log(records...)
	r.must(r.tpm.PlayIMA(records...))
}

func (r *rig) tryStart() error {
	r.stop()
	a, err := Open(r.config)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() { _ = a.Run(ctx); close(done) }()
	r.agent, r.client = a, client.New(r.config.RunDir)
	r.stop = func() { cancel(); <-done; r.client.Close() }
	return nil
}

// start starts the agent, or restarts it.
func (r *rig) start() { r.Helper(); r.must(r.tryStart()) }

// until waits for the status to satisfy ok.
func (r *rig) until(ok func(sml.Status) bool) sml.Status {
	r.Helper()
	for range 12000 {
		if s := r.agent.Status(); ok(s) {
			return s
		}
		time.Sleep(5 * time.Millisecond)
	}
	r.Fatalf("the status stays %+v", r.agent.Status())
	panic("unreachable")
}

// settled waits until n measurements are checkpointed.
func (r *rig) settled(n int) sml.Status {
	r.Helper()
	return r.until(func(s sml.Status) bool { return s.Measurements == uint64(n) && s.Waiting == 0 })
}

func (r *rig) key() crypto.PublicKey {
	pem, err := r.client.Key(r.Context())
	r.must(err)
	key, err := validator.ParseKey(pem)
	r.must(err)
	return key
}

func (r *rig) tryAttest(o validator.Options) (*validator.Verdict, error) {
	o.Key, o.Nonce = r.key(), []byte("a nonce for the test")
	evidence, err := r.client.Quote(r.Context(), sml.QuoteRequest{Nonce: o.Nonce})
	if err != nil {
		return nil, err
	}
	return validator.Audit(evidence, o)
}

func (r *rig) attest() *validator.Verdict {
	r.Helper()
	v, err := r.tryAttest(validator.Options{})
	r.must(err)
	return v
}

// want attests, and requires no tamper, this outcome and exactly these notices.
func (r *rig) want(ok bool, measurements, epoch int, notices ...sml.NoticeCode) *validator.Verdict {
	r.Helper()
	v := r.attest()
	same := slices.EqualFunc(v.Notices, notices, func(n validator.Notice, code sml.NoticeCode) bool { return n.Code == sml.Text(code) })
	if v.OK != ok || len(v.Tamper) > 0 || v.Measurements != uint64(measurements) || v.Epoch != epoch || !same {
		r.Fatalf("got %+v\nwant ok=%v, %d measurements, epoch %d, notices %q", v, ok, measurements, epoch, notices)
	}
	return v
}
