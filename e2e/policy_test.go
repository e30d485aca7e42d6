//go:build e2e && linux

package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
)

func TestPolicyFromRoot(t *testing.T) {
	t.Parallel()
	kernel := guest.Kernels()[0]
	m := boot(t, guest.Options{Kernel: kernel, CommandLine: "ima_policy=tcb"})
	m.copyDendro(t)
	m.unpackInitrd(t, kernel, "/tmp/initrd")
	// Hashing is slow under emulation, so what takes most room and never ran goes.
	m.Shell(t, `cd /usr/lib/modules; find . -name '*.ko*' -size +0 | grep -vF "$(uname -r)" | xargs rm
		cut -d ' ' -f 5 /sys/kernel/security/ima/ascii_runtime_measurements | sed -n 's|^/usr/lib/modules|.|p' >/dev/shm/loaded
		find . -name '*.ko*' | grep -vxFf /dev/shm/loaded | xargs rm; rm -r /usr/share/doc /usr/share/locale /usr/share/man /usr/share/perl /usr/lib/python3* /boot/*`)

	// IMA would measure every file that root reads.
	policy := filepath.Join(t.TempDir(), "policy.json")
	check(t, os.WriteFile(policy, []byte(m.Run(t, "setpriv", "--reuid", "nobody", "--inh-caps", "+dac_read_search", "--ambient-caps", "+dac_read_search",
		"dendro", "policy", "/", "/tmp/initrd")), 0o644))
	m.startDaemon(t)
	m.enrol(t)
	good := m.attest(t, "--policy", policy).wantGood(t)
	t.Logf("an ordinary boot passes with %d measurements", good.Measurements)

	m.Put(t, "/usr/bin/yes", 0o755, tiny("replaced"))
	m.Run(t, "/usr/bin/yes")
	m.Run(t, "actor", "memfd", "stowaway", "/usr/bin/true")
	bad := m.attest(t, "--policy", policy)
	var names []string
	for _, fault := range bad.Faults {
		names = append(names, string(fault.Name))
	}
	if bad.OK || len(bad.Tamper) > 0 || len(names) != 2 || !slices.Contains(names, "/usr/bin/yes") || !strings.Contains(strings.Join(names, " "), "memfd:stowaway") {
		t.Errorf("got the faults %+v and the tamper %+v; want just the replaced program and the memfd", bad.Faults, bad.Tamper)
	}
}

// unpackInitrd gives the guest the files of the initrd that it booted from.
func (m *machine) unpackInitrd(t testing.TB, kernel, folder string) {
	t.Helper()
	files := guest.InitrdFiles(t, kernel)
	entries, err := os.ReadDir(files)
	check(t, err)
	for _, entry := range entries {
		m.Copy(t, filepath.Join(files, entry.Name()), folder+"/"+entry.Name())
	}
}
