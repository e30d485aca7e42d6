//go:build compat && linux

package compat

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/dendro/agent/client"
	"example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml"
	"example.com/dendro/sml/imalog"
)

// machine is an swtpm that has booted, and a folder in which programs run.
type machine struct {
	*testing.T
	dir  string
	tpm  *swtpm.TPM
	stop func()
}

func (m *machine) must(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

func (m *machine) path(name string) string { return filepath.Join(m.dir, name) }

func (m *machine) read(name string) []byte {
	m.Helper()
	data, err := os.ReadFile(m.path(name))
	m.must(err)
	return data
}

func (m *machine) write(name string, data []byte) { m.must(os.WriteFile(m.path(name), data, 0o600)) }

// newMachine returns a machine whose agent has anchored a recorded boot. The
// agent's key is in key.pem, and a vendor's pair in vendor.key and vendor.pem.
func newMachine(t *testing.T, agent build) *machine {
	t.Parallel()
	chip, err := swtpm.Start(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = chip.Close() })
	return newMachineOn(t, agent, chip)
}

func newMachineOn(t *testing.T, agent build, chip *swtpm.TPM) *machine {
	dir, err := os.MkdirTemp("", "compat") // t.TempDir may be too long for a socket.
	m := &machine{T: t, dir: dir, tpm: chip, stop: func() {}}
	m.must(err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	t.Cleanup(func() { m.stop() })

	entries, err := imalog.Parse(m.recorded("binary_runtime_measurements"))
	m.must(errors.Join(err, m.tpm.PlayFirmware(m.recorded("binary_bios_measurements"))))
	for _, entry := range entries {
		m.measure(entry.Record)
	}
	m.write("empty.toml", nil)
	m.start(agent)
	inTree := false
	m.until(func(s sml.Status) bool {
		inTree = s.TreeTPM
		return inTree || strings.Contains(string(s.AssuranceReason), "IMA did not record")
	})
	if !inTree {
		m.measure(evidencetest.File("/var/lib/dendro/"+sml.AnchorFile, string(m.read("state/"+sml.AnchorFile))))
	}
	m.until(func(s sml.Status) bool { return s.Assurance == sml.Anchored })
	m.write("key.pem", m.dendro(agent, 0, "key --run-dir run"))

	vendor := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	private, err := x509.MarshalPKCS8PrivateKey(vendor)
	m.must(err)
	public, err := x509.MarshalPKIXPublicKey(vendor.Public())
	m.must(err)
	m.write("vendor.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	m.write("vendor.pem", pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}))
	return m
}

func (m *machine) recorded(name string) []byte {
	data, err := os.ReadFile("../../testdata/ima/boot-a/" + name)
	m.must(err)
	return data
}

// measure does what the kernel does: it logs, then extends.
func (m *machine) measure(record imalog.Record) {
	encoded, err := record.AppendBinary(nil)
	m.must(err)
	log, err := os.OpenFile(m.path("ima.log"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	m.must(err)
	_, err = log.Write(encoded)
	m.must(errors.Join(err, log.Close(), m.tpm.PlayIMA(record)))
}

// start replaces any daemon with that of b.
func (m *machine) start(b build, flags ...string) {
	m.stop()
	cmd := exec.Command(string(b)+"/dendrod", "--config", "empty.toml", "--exec", "off", "--seal-after", "0s",
		"--tpm", "unix:"+m.tpm.Socket, "--ima-log", "ima.log", "--run-dir", "run", "--state-dir", "state")
	cmd.Args = append(cmd.Args, flags...)
	cmd.Dir, cmd.Stderr = m.dir, m.Output()
	m.must(cmd.Start())
	m.stop = func() {
		m.stop = func() {}
		if err := errors.Join(cmd.Process.Signal(syscall.SIGTERM), cmd.Wait()); err != nil {
			m.Errorf("dendrod: %v", err)
		}
	}
	m.until(func(sml.Status) bool { return true })
}

func (m *machine) until(ok func(sml.Status) bool) {
	m.Helper()
	daemon := client.New(m.path("run"))
	defer daemon.Close()
	for tries := 0; ; tries++ {
		status, err := daemon.Status(m.Context())
		if err == nil && ok(status) {
			return
		} else if tries == 6000 {
			m.Fatalf("the status stays %+v, %v", status, err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// dendro runs that of b, requires an exit code, and returns the output.
func (m *machine) dendro(b build, code int, line string) []byte {
	m.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(string(b)+"/dendro", strings.Fields(line)...)
	cmd.Dir, cmd.Stderr = m.dir, &stderr
	stdout, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != code {
		m.Fatalf("%v: %v, want exit code %d\n%s%s", cmd, err, code, stdout, &stderr)
	}
	return stdout
}

// verdict holds keys that the release prints.
type verdict struct {
	OK              bool
	Mode, Assurance string
	Epoch           int
	Faults          []struct{ Name string }
	Tamper          []json.RawMessage
	Traffic         struct{ Received int }
}

// judge requires a verdict with no tamper and exactly these faults.
func (m *machine) judge(b build, line string, faults ...string) (v verdict) {
	m.Helper()
	output := m.dendro(b, min(len(faults), 1), line+" --key key.pem --json")
	m.must(json.Unmarshal(output, &v))
	var got []string
	for _, fault := range v.Faults {
		got = append(got, fault.Name)
	}
	if slices.Sort(got); v.OK != (len(faults) == 0) || len(v.Tamper) > 0 || v.Epoch != 1 || !slices.Equal(got, faults) {
		m.Fatalf("%s/dendro %s: want the faults %q, got\n%s", b, line, faults, output)
	}
	return v
}
