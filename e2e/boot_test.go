//go:build e2e && linux

package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
)

// measuredBoot is a machine that boots through firmware, with the boot policy of its first boot.
type measuredBoot struct {
	*installed
	good   guest.Chain
	policy string
}

// TestMeasuredBoot boots through OVMF with Secure Boot on. To save boots, it changes
// only the UKI's command line. DENDRO_E2E_FULL=1 makes every change, to both machines.
func TestMeasuredBoot(t *testing.T) {
	t.Parallel()
	t.Run("grub", func(t *testing.T) {
		t.Parallel()
		m := bootMeasured(t, guest.GRUB, "6.1")
		t.Run("good", m.testGood)
		t.Run("upgrade", m.testUpgrade)
		if full {
			m.testEachChange(t)
		}
	})
	t.Run("uki", func(t *testing.T) {
		t.Parallel()
		m := bootMeasured(t, guest.UKI, guest.Testing)
		t.Run("good", m.testGood)
		t.Run("separators", m.testSeparators)
		if full {
			m.testEachChange(t)
		} else {
			t.Run("cmdline", func(t *testing.T) { m.testChanged(t, "cmdline") })
		}
	})
}

func bootMeasured(t *testing.T, loader guest.Loader, kernel string) *measuredBoot {
	// An IMA policy on the command line lets the very first boot be anchored.
	good := guest.Chain{Loader: loader, Kernel: kernel, CommandLine: "ima_policy=tcb"}
	firmware := guest.NewFirmware(t, good)
	m := &measuredBoot{install(t, firmware.Options()), good, filepath.Join(t.TempDir(), "boot.toml")}
	m.record(t, firmware)
	story := m.dendroBoot(t, []byte(m.Run(t, "dendro", "quote", "--nonce", newNonce())), "-", "-o", m.policy)
	policy, err := os.ReadFile(m.policy)
	check(t, err)
	t.Logf("%s\n%s", story, policy)
	return m
}

// dendroBoot runs "dendro boot" on the host, and returns what it says.
func (m *measuredBoot) dendroBoot(t *testing.T, stdin []byte, args ...string) string {
	t.Helper()
	cmd := exec.Command(m.dendro, append([]string{"boot"}, args...)...)
	cmd.Stdin = bytes.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func (m *measuredBoot) testGood(t *testing.T) {
	if lockdown := m.Run(t, "cat", "/sys/kernel/security/lockdown"); !strings.Contains(lockdown, "[integrity]") {
		t.Fatalf("Secure Boot has not locked the kernel down: %s", lockdown)
	}
	m.wantAnchored(t, m.policy)

	// The machine's own logs pass the policy that its evidence gave, with no agent involved.
	m.Copy(t, m.policy, "/tmp/boot.toml")
	m.Run(t, "dendro", "boot", "--boot-policy", "/tmp/boot.toml")
}

// wantAnchored wants a pass without a boot policy, and with this one.
func (m *measuredBoot) wantAnchored(t *testing.T, policy string) {
	t.Helper()
	m.awaitLevel(t, sml.Anchored)
	m.wantMeasuring(t, "--require", "anchored")
	m.wantMeasuring(t, "--require", "anchored", "--boot-policy", policy)
}

// testSeparators shows that the pass was one with PCRs 0 to 9 moved on since IMA started.
func (m *measuredBoot) testSeparators(t *testing.T) {
	log := string(m.Get(t, "/run/log/systemd/tpm2-measure.log"))
	for _, want := range []string{`"pcr":0,`, `"pcr":9,`, `"os-separator"`, `"enter-initrd"`, `"leave-initrd"`} {
		if !strings.Contains(log, want) {
			t.Errorf("systemd's log lacks %s:\n%s", want, log)
		}
	}
}

// testUpgrade announces a kernel and its initrd, and nothing of GRUB's.
func (m *measuredBoot) testUpgrade(t *testing.T) {
	next := m.good
	// One policy serves machines with other disks too.
	next.Kernel, next.OtherDisks = "6.12", true
	firmware, announced := guest.NewFirmware(t, next), filepath.Join(t.TempDir(), "announced.toml")
	m.reboot(t, firmware)
	m.dendroBoot(t, nil, "--boot-policy", m.policy, firmware.KernelFile, firmware.InitrdFile, "-o", announced)
	m.wantAnchored(t, announced)
	m.wantNamed(t, "initrd", "kernel")
}

func (m *measuredBoot) testEachChange(t *testing.T) {
	for _, part := range []string{"cmdline", "initrd", "secure-boot"} {
		t.Run(part, func(t *testing.T) { m.testChanged(t, part) })
	}
}

func (m *measuredBoot) testChanged(t *testing.T, part string) {
	changed := m.good
	if part == "cmdline" {
		changed.CommandLine += " quiet"
	}
	changed.OtherInitrd = part == "initrd"
	changed.NoSecureBoot = part == "secure-boot"
	m.reboot(t, guest.NewFirmware(t, changed))
	m.attest(t).wantGood(t)
	if !changed.NoSecureBoot || changed.Loader != guest.GRUB {
		m.wantNamed(t, part)
	} else if a := m.attest(t, "--boot-policy", m.policy); a.OK || len(a.Tamper) != 1 || !strings.Contains(a.Tamper[0].Detail, "Secure Boot is off") {
		t.Errorf("Debian 12's GRUB keeps the firmware's log from this kernel, and the verdict should say so; got the tamper %+v", a.Tamper)
	}
}

func (m *measuredBoot) reboot(t *testing.T, firmware *guest.Firmware) {
	t.Helper()
	m.Reboot(t, firmware.Options())
	m.enrol(t)
	m.record(t, firmware)
}

// wantNamed wants the first boot's policy to fail these parts, which are sorted, and no others.
func (m *measuredBoot) wantNamed(t *testing.T, parts ...string) {
	t.Helper()
	a := m.attest(t, "--boot-policy", m.policy)
	var named []string
	for _, f := range a.Faults {
		named = append(named, strings.TrimPrefix(string(f.Name), "boot:"))
	}
	slices.Sort(named)
	if a.OK || len(a.Tamper) > 0 || !slices.Equal(slices.Compact(named), parts) {
		t.Errorf("want faults of %q; got the tamper %+v and the faults:\n%s", parts, a.Tamper, a.faultLines())
	}
}

// record keeps a boot's logs and files below DENDRO_E2E_RECORD, if that is set, to make test data from.
func (m *measuredBoot) record(t *testing.T, firmware *guest.Firmware) {
	t.Helper()
	top := os.Getenv("DENDRO_E2E_RECORD")
	if top == "" {
		return
	}
	files := map[string][]byte{"pcrs.txt": []byte(m.Run(t, "tpm2_pcrread", "sha256"))}
	for _, path := range []string{
		"/sys/kernel/security/tpm0/binary_bios_measurements", "/sys/kernel/security/ima/binary_runtime_measurements", "/run/log/systemd/tpm2-measure.log",
	} {
		files[filepath.Base(path)] = m.Try(t, nil, "cat", path).Stdout
	}
	for _, path := range []string{firmware.KernelFile, firmware.InitrdFile, firmware.UKIFile} {
		if data, err := os.ReadFile(path); err == nil {
			files[filepath.Base(path)] = data
		}
	}
	folder := filepath.Join(top, strings.ReplaceAll(strings.TrimPrefix(t.Name(), "TestMeasuredBoot/"), "/", "-"))
	check(t, os.MkdirAll(folder, 0o755))
	for name, data := range files {
		check(t, os.WriteFile(filepath.Join(folder, name), data, 0o644))
	}
}
