//go:build e2e && linux

package e2e

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// machine is a guest together with the validator that judges it from outside.
type machine struct {
	*guest.Guest
	// dendro and key are files on the host.
	dendro, key string
}

// boot starts a guest that has the actor but not dendro.
func boot(t testing.TB, options guest.Options) *machine {
	t.Helper()
	m := &machine{Guest: guest.Boot(t, options), dendro: guest.BuildForHost(t, "./cmd/dendro"), key: filepath.Join(t.TempDir(), "key.pem")}
	m.Copy(t, guest.Build(t, "./e2e/actor"), "/usr/local/bin/actor")
	m.Put(t, patientHooks+"/patient.conf", 0o644, []byte("[Service]\nTimeoutStartSec=10min\n"))
	return m
}

// patientHooks lifts the limit on the time to load the eBPF programs, which an emulated kernel on a busy host can exceed.
const patientHooks = "/etc/systemd/system/dendro-hooks.service.d"

// copyDendro puts the bare programs in place, without a package or a service.
func (m *machine) copyDendro(t testing.TB) {
	t.Helper()
	for _, name := range []string{"dendro", "dendrod"} {
		m.Copy(t, guest.Build(t, "./cmd/"+name), "/usr/local/bin/"+name)
	}
}

// daemon is a dendrod that a test started.
type daemon struct {
	*guest.Process
	stopped bool
}

// startDaemon runs dendrod until the end of the test, and waits until it answers.
func (m *machine) startDaemon(t testing.TB, flags ...string) *daemon {
	t.Helper()
	d := &daemon{Process: m.Start(t, append([]string{"systemd-cat", "--identifier=dendrod", "dendrod", "--tpm", "/dev/tpmrm0"}, flags...)...)}
	t.Cleanup(func() { d.stop(t) })
	// A daemon that has ended has no memory, and that ends the wait.
	m.Shell(t, `until [ -n "$(find /run/dendro -type s 2>/dev/null)" ] && dendro status; do grep -q '^VmSize' /proc/$1/status; sleep 0.3; done`, decimal(d.PID))
	return d
}

func (d *daemon) stop(t testing.TB) {
	t.Helper()
	if d.stopped {
		return
	}
	d.stopped = true
	d.Signal(t, syscall.SIGTERM)
	d.Signal(t, syscall.SIGCONT)
	if result := d.Wait(t); result.Exit != 0 {
		t.Errorf("dendrod ended with %d; its output is in the journal", result.Exit)
	}
}

func (m *machine) status(t testing.TB) (status sml.Status) {
	t.Helper()
	check(t, json.Unmarshal([]byte(m.Run(t, "dendro", "status", "--json")), &status))
	return status
}

// enrol has the validator trust the guest's attestation key.
func (m *machine) enrol(t testing.TB) {
	t.Helper()
	check(t, os.WriteFile(m.key, []byte(m.Run(t, "dendro", "key")), 0o644))
}

func newNonce() string { return hex.EncodeToString([]byte(rand.Text())) }

// attest takes a quote in the guest and verifies it on the host, with flags.
func (m *machine) attest(t testing.TB, flags ...string) *attestation {
	t.Helper()
	nonce := newNonce()
	return m.verify(t, []byte(m.Run(t, "dendro", "quote", "--nonce", nonce)), nonce, flags...)
}

// verify runs the real command on the host. It fails the test only if there is no verdict.
func (m *machine) verify(t testing.TB, evidence []byte, nonce string, flags ...string) *attestation {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(m.dendro, append([]string{"verify", "-", "--json", "--key", m.key, "--nonce", nonce}, flags...)...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(evidence), &stderr
	out, err := cmd.Output()
	var verdict validator.Verdict
	if json.Unmarshal(out, &verdict) != nil {
		t.Fatalf("dendro verify gave no verdict: %v\n%s%s", err, out, &stderr)
	}
	if exit := cmd.ProcessState.ExitCode(); verdict.OK && exit != 0 || !verdict.OK && exit != 1 {
		t.Fatalf("dendro verify ended with %d after the verdict %s", exit, out)
	}
	return newAttestation(t, verdict, evidence)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
