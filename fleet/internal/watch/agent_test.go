//go:build linux

package watch

import (
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"example.com/dendro/agent"
	"example.com/dendro/fleet/internal/store"
	"example.com/dendro/fleet/internal/store/storetest"
	et "example.com/dendro/internal/testkit/evidencetest"
	"example.com/dendro/internal/tpm/swtpm"
	"example.com/dendro/sml/imalog"
	"example.com/dendro/validator"
)

// machine is a real agent on a certified swtpm.
type machine struct {
	tpm    *swtpm.TPM
	config agent.Config
	cas    []*x509.Certificate
}

func newMachine(t *testing.T) *machine {
	dir := must(os.MkdirTemp(scratch, ""))
	_, issuer, err := swtpm.Manufacture(dir, t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	m := &machine{tpm: must(swtpm.Start(dir)), config: agent.DefaultConfig(), cas: must(validator.ParseCAs(must(os.ReadFile(issuer))))}
	t.Cleanup(func() { _ = m.tpm.Close() })
	c := &m.config
	c.TPM, c.Exec, c.Anchor, c.BatchDelay = "unix:"+m.tpm.Socket, "off", 0, 0
	c.IMALog, c.RunDir, c.StateDir = filepath.Join(dir, "ima"), filepath.Join(dir, "run"), filepath.Join(dir, "state")
	m.measure(et.File("boot_aggregate", string(make([]byte, 10*sha256.Size))))
	m.measure(et.File("/bin/known", "/bin/known"))
	a := must(agent.Open(*c))
	var running sync.WaitGroup
	running.Go(func() { _ = a.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return m
}

// measure does what the kernel does.
func (m *machine) measure(record imalog.Record) {
	log := must(os.OpenFile(m.config.IMALog, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600))
	must(log.Write(must(record.AppendBinary(nil))))
	must(0, errors.Join(log.Close(), m.tpm.PlayIMA(record)))
}

func (m *machine) dial(r *rig, name string) {
	relay := exec.CommandContext(r.t.Context(), dendro(), "relay", "--run-dir", m.config.RunDir, "--dial", r.url, "--name", name)
	must(0, relay.Start())
	r.t.Cleanup(func() { _ = relay.Wait() })
}

func forMachine(r *rig) {
	r.flags.Exclude = []string{"boot_aggregate$"}
	r.write("policy", r.image.Policy("/bin/known"))
}

func TestRealAgent(t *testing.T) {
	t.Parallel()
	m := newMachine(t)

	t.Run("is admitted by the rule", func(t *testing.T) {
		r := newRig(t, storetest.SQLite(t), forMachine, func(r *rig) { r.config.Admit = Admission{Names: []string{"web-*"}, CAs: m.cas} })
		m.dial(r, "web-1")
		r.await("web-1", store.Good)

		m.dial(r, "db-1")
		r.connect(r.image.Host("web-2")) // It has no TPM.
		for _, j := range r.awaitJoins(2) {
			if strings.Contains(j.Note, "does not admit") != (j.Name == "web-2") {
				t.Errorf("%s has the note %q", j.Name, j.Note)
			}
		}
		other := httptest.NewTLSServer(nil) // For a certificate that no TPM's chain leads to.
		other.Close()
		if _, err := r.EnrolDialling(t.Context(), "db-1", []*x509.Certificate{other.Certificate()}); !errors.Is(err, ErrNotEnrolled) {
			t.Errorf("with another maker's CA: %v", err)
		}
		must(r.Store.AddHost(t.Context(), store.Host{Name: "db-1", Key: must(r.Enrol(t.Context(), "db-1", m.cas)), Dials: true}))
		r.await("db-1", store.Good)
	})

	t.Run("is enrolled and judged through a command", func(t *testing.T) {
		r := newRig(t, storetest.SQLite(t), forMachine, viaRelay)
		if _, err := r.Enrol(t.Context(), "a", m.cas); !errors.Is(err, ErrUnreachable) {
			t.Errorf("without an agent: %v", err)
		}
		must(0, os.Symlink(m.config.RunDir, filepath.Join(r.dir, "a")))
		must(r.Store.AddHost(t.Context(), store.Host{Name: "a", Key: must(r.Enrol(t.Context(), "a", m.cas))}))
		r.await("a", store.Good)
		m.measure(et.File(stray, stray))
		if got := r.await("a", store.Bad); got.FaultCount != 1 || got.Faults[0].Name != stray || len(got.Tamper) > 0 {
			t.Errorf("got %+v", got.Findings)
		}
		r.wantStory("a", "good bad")
		r.verifyHistory("a")
	})
}

func TestRefusalHoldsAgainstTheRule(t *testing.T) {
	r := onSQLite(t)
	request := store.Join{Name: "a", Key: r.image.Host("a").Key()}
	must(0, r.Store.AskToJoin(t.Context(), request))
	must(0, r.Store.RefuseJoin(t.Context(), r.awaitJoins(1)[0].ID))
	if _, err := r.admit(t.Context(), request); !errors.Is(err, store.ErrRefused) {
		t.Errorf("got %v", err)
	}
}
