//go:build e2e && linux

package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/internal/cli/doctor"
	"example.com/dendro/sml"
)

// installed is a machine that has the Debian package, and two ordinary users:
// "member" is in the group dendro, and "stranger" is not.
type installed struct {
	*machine
	// programs counts those that runFresh has made.
	programs int
}

// install boots a guest and installs the package. With a TPM, the service is
// then running and its key is trusted.
func install(t testing.TB, options guest.Options) *installed {
	t.Helper()
	m := &installed{machine: boot(t, options)}
	m.installVersion(t, "1.0.0")
	m.Shell(t, "useradd --groups dendro member; useradd stranger")
	if !options.NoTPM {
		m.enrol(t)
	}
	return m
}

func (m *installed) installVersion(t testing.TB, version string) {
	t.Helper()
	m.Put(t, "/tmp/package.deb", 0o644, deb(t, version))
	if out := m.Shell(t, "apt-get install --yes /tmp/package.deb 2>&1"); strings.Contains(out, "did not start") {
		t.Fatalf("apt-get said:\n%s", out)
	}
}

// debs holds the packages by file name, so that each is built once.
var debs struct {
	sync.Mutex
	built map[string][]byte
}

func deb(t testing.TB, version string) []byte {
	t.Helper()
	return debOf(t, "dendro", version)
}

func debOf(t testing.TB, pkg, version string) []byte {
	t.Helper()
	file := pkg + "_" + version + "_amd64.deb"
	debs.Lock()
	defer debs.Unlock()
	if debs.built == nil {
		debs.built = map[string][]byte{}
	}
	if debs.built[file] == nil {
		dist := t.TempDir()
		if out, err := exec.Command("make", "-C", guest.Repository(t), "deb", "PACKAGES="+pkg, "ARCHES=amd64", "VERSION="+version, "DIST="+dist).CombinedOutput(); err != nil {
			t.Fatalf("make deb: %v\n%s", err, out)
		}
		data, err := os.ReadFile(filepath.Join(dist, file))
		check(t, err)
		debs.built[file] = data
	}
	return debs.built[file]
}

// as returns a command line that runs args as a user.
func as(user string, args ...string) []string {
	return append([]string{"setpriv", "--reuid", user, "--regid", user, "--init-groups"}, args...)
}

// property returns what systemd knows of dendro.service under a name.
func (m *installed) property(t testing.TB, name string) string {
	t.Helper()
	return strings.TrimSpace(m.Run(t, "systemctl", "show", "--value", "--property", name, "dendro.service"))
}

// runFresh runs a program that has not run before, and returns its name and content.
func (m *installed) runFresh(t testing.TB) (string, []byte) {
	t.Helper()
	m.programs++
	name := fmt.Sprintf("/dev/shm/fresh-%d", m.programs)
	m.Put(t, name, 0o755, tiny(name))
	m.Run(t, name)
	return name, tiny(name)
}

// awaitLevel fills the forest, so as not to wait for seal_after.
func (m *installed) awaitLevel(t testing.TB, level sml.Assurance) {
	t.Helper()
	guest.Await(t, "the level "+string(level), func() bool {
		m.runFresh(t)
		return m.status(t).Assurance == level
	})
}

// wantMeasuring fails the test unless a new program turns up in a good verdict.
func (m *installed) wantMeasuring(t testing.TB, flags ...string) *attestation {
	t.Helper()
	name, content := m.runFresh(t)
	a := m.attest(t, flags...).wantGood(t)
	if e := a.wantExec(t, name, content); e.Method != sml.MethodKernel {
		t.Errorf("%s has the method %v, want %v", name, e.Method, sml.MethodKernel)
	}
	return a
}

// wantHealthy fails the test if any unit has failed.
func (m *installed) wantHealthy(t testing.TB) {
	t.Helper()
	if state := m.Try(t, nil, "systemctl", "is-system-running", "--wait"); state.Exit != 0 {
		t.Errorf("systemd is %s%s", state.Stdout, m.Run(t, "systemctl", "--failed"))
	}
}

// wantDoctor fails the test unless these checks, and no others, come out as
// anything but ok.
func (m *installed) wantDoctor(t testing.TB, want map[string]doctor.Result) {
	t.Helper()
	r := m.Try(t, nil, "dendro", "doctor", "--json")
	var report doctor.Report
	check(t, json.Unmarshal(r.Stdout, &report))
	got := map[string]doctor.Result{}
	for _, f := range report.Findings {
		if f.Result != doctor.OK {
			got[f.Check] = f.Result
			t.Logf("the doctor says %s: %s. Fix: %s", f.Check, f.Text, f.Fix)
		}
	}
	if len(report.Findings) == 0 || !maps.Equal(got, want) || report.OK != (r.Exit == 0) {
		t.Errorf("the doctor found %v in %d checks and gave exit %d, want %v", got, len(report.Findings), r.Exit, want)
	}
}
