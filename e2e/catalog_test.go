//go:build e2e && linux

package e2e

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/dendro/e2e/internal/guest"
	"example.com/dendro/sml"
	"example.com/dendro/validator"
)

// cataloged is a machine with the shipped IMA policy and scripts = true, and a validator that has only a catalog.
type cataloged struct {
	*installed
	archive  *archive
	offers   map[string]*offered
	upgrades []upgrade
	// catalog is a file on the host.
	catalog string
	image   *image
	// faults are those that the stages so far have caused.
	faults map[string]validator.Reason
}

const porter = "/usr/local/sbin/porter"

// TestCatalog judges one boot in stages, with no exclude.
func TestCatalog(t *testing.T) {
	t.Parallel()
	m := bootOutdated(t)
	if !t.Run("boot", m.testBoot) {
		return
	}
	t.Run("upgrade", m.testUpgrade)
	rpms := newRPMSite(t, m)
	t.Run("RPM upgrade", rpms.testUpgrade)
	t.Run("three faults", m.testThreeFaults)
	t.Run("three more faults among RPMs", rpms.testThreeFaults)
}

// wantedSources are the source packages to upgrade, best first. The first of them have
// a library that every boot loads, and maintainer scripts that use debconf or restart a service.
var wantedSources = []string{"openssl", "pam", "dbus", "glibc", "xz-utils", "libzstd", "zlib", "pcre2", "expat", "libgcrypt20", "util-linux", "systemd"}

// bootOutdated installs dendro and the older versions, and boots that machine.
func bootOutdated(t *testing.T) *cataloged {
	options := guest.Options{Kernel: "6.12"}
	m := &cataloged{installed: &installed{machine: boot(t, options)}, archive: openArchive(t), catalog: filepath.Join(t.TempDir(), "catalog.db")}
	m.image, m.faults = newImage(t, m.archive), map[string]validator.Reason{}
	m.offers = m.archive.offers(t, m.machine)
	offers := maps.Clone(m.offers)
	m.upgrades = chooseUpgrades(t, upgrades(offers))
	var older []string
	for _, u := range m.upgrades {
		older = append(older, u.name+"="+u.old)
		delete(offers, u.name)
	}
	// The guest's image is cached, and the archive may have dropped some of its versions since.
	for name, o := range offers {
		if len(o.versions) > 0 && !slices.Contains(o.versions, o.installed) && !strings.HasPrefix(name, "linux-") {
			older = append(older, name)
		}
	}
	t.Logf("the guest starts from %s", older)
	m.archive.install(t, m.machine, older...)
	m.Put(t, "/tmp/package.deb", 0o644, deb(t, "1.0.0"))
	m.Shell(t, `dpkg --install /tmp/package.deb; echo 'scripts = true' >>/etc/dendro/dendro.toml
		install -D -m 644 /usr/share/dendro/ima-policy /etc/ima/ima-policy`)
	options.AllUnits = true
	m.Reboot(t, options)
	m.wantHealthy(t)
	m.enrol(t)
	return m
}

// chooseUpgrades keeps two source packages, as each costs time under emulation. DENDRO_E2E_FULL=1 keeps all.
func chooseUpgrades(t *testing.T, all []upgrade) (chosen []upgrade) {
	if os.Getenv("DENDRO_E2E_FULL") != "" {
		return all
	}
	var sources []string
	for _, u := range all {
		if slices.Contains(wantedSources, u.source) && !slices.Contains(sources, u.source) {
			sources = append(sources, u.source)
		}
	}
	slices.SortFunc(sources, func(a, b string) int { return slices.Index(wantedSources, a) - slices.Index(wantedSources, b) })
	if len(sources) == 0 {
		t.Fatalf("the archive has none of %s in two versions", wantedSources)
	}
	return slices.DeleteFunc(all, func(u upgrade) bool { return !slices.Contains(sources[:min(2, len(sources))], u.source) })
}

// catalogCommand runs "dendro catalog" on the host.
func (m *cataloged) catalogCommand(t *testing.T, command string, args ...string) string {
	t.Helper()
	out := onHost(t, append([]string{"env", "XDG_CACHE_HOME=" + filepath.Dir(m.catalog), m.dendro, "catalog", command, m.catalog}, args...)...)
	t.Logf("catalog %s: %.2000s", command, out)
	return out
}

// update takes a quote, brings the catalog up to it, and judges it.
func (m *cataloged) update(t *testing.T) *attestation {
	t.Helper()
	nonce, file := newNonce(), filepath.Join(t.TempDir(), "evidence.json")
	evidence := []byte(m.Run(t, "dendro", "quote", "--nonce", nonce))
	check(t, os.WriteFile(file, evidence, 0o644))
	m.catalogCommand(t, "update", file)
	return m.verify(t, evidence, nonce, "--catalog", m.catalog)
}

// wantFaults wants these faults beside those of earlier stages, and nothing else amiss.
func (m *cataloged) wantFaults(t *testing.T, a *attestation, more map[string]validator.Reason) {
	t.Helper()
	maps.Copy(m.faults, more)
	got := map[string]validator.Reason{}
	for _, f := range a.Faults {
		got[string(f.Name)] = f.Reason
	}
	if !maps.Equal(got, m.faults) || len(a.Faults) != len(got) || a.OK != (len(got) == 0) || len(a.Tamper)+len(a.Excused)+len(a.Notices) > 0 {
		t.Errorf("want the faults %v; got the tamper %+v, the notices %+v, the excused %+v and the faults:\n%s", m.faults, a.Tamper, a.Notices, a.Excused, a.faultLines())
	}
}

func (m *cataloged) testBoot(t *testing.T) {
	pkg := filepath.Join(t.TempDir(), "dendro.deb")
	check(t, os.WriteFile(pkg, deb(t, "1.0.0"), 0o644))
	// The harness's porter is the only program that no publisher shipped.
	harness := t.TempDir()
	check(t, os.MkdirAll(filepath.Join(harness, filepath.Dir(porter)), 0o755))
	check(t, os.Rename(filepath.Join(guest.InitrdFiles(t, "6.12"), "init"), filepath.Join(harness, porter)))
	m.keepDroppedModules(t, harness)
	m.catalogCommand(t, "add", "--apt-sources", m.archive.sources)
	m.catalogCommand(t, "add", pkg, harness, "oci:"+m.image.layout)

	a := m.update(t)
	m.wantFaults(t, a, nil)
	if records := len(a.items(t, sml.KindIMA)); records < 50 {
		t.Errorf("IMA has only %d records", records)
	}
}

// keepDroppedModules copies the modules in use to a folder, but only if the archive has dropped
// the kernel since the image was built. The harness cannot boot another.
func (m *cataloged) keepDroppedModules(t *testing.T, folder string) {
	kernel := m.offers["linux-image-"+strings.TrimSpace(m.Run(t, "uname", "-r"))]
	if kernel == nil || slices.Contains(kernel.versions, kernel.installed) {
		return
	}
	t.Logf("the archive has dropped %s. To test its modules too, delete .cache/guest.", kernel.name)
	for _, name := range strings.Fields(m.Shell(t, `realpath $(modinfo --filename overlay $(cut -d ' ' -f 1 /proc/modules))`)) {
		check(t, os.MkdirAll(filepath.Dir(folder+name), 0o755))
		check(t, os.WriteFile(folder+name, m.Get(t, name), 0o644))
	}
}

func (m *cataloged) testUpgrade(t *testing.T) {
	var newer []string
	for _, u := range m.upgrades {
		newer = append(newer, u.name+"="+u.new)
	}
	t.Log(m.archive.install(t, m.machine, newer...))
	m.image.mount(t, m.machine)
	m.Run(t, m.container(t, "web", "/web", "/bin/sh", imageJob)...)

	a := m.update(t)
	m.wantFaults(t, a, nil)
	for _, name := range []string{imageJob, imageProgram} {
		a.wantExec(t, name, m.image.files[name])
	}
	if !slices.ContainsFunc(slices.Collect(maps.Keys(a.execs)), func(name string) bool { return strings.HasSuffix(name, ".postinst") }) {
		t.Error("no maintainer script has run")
	}
	m.wantOldLibrary(t, a)
}

// wantOldLibrary wants a library among the outdated files, and only files of the upgraded packages.
func (m *cataloged) wantOldLibrary(t *testing.T, a *attestation) {
	libraries := 0
	for _, o := range a.Outdated {
		i := slices.IndexFunc(m.upgrades, func(u upgrade) bool { return u.name == string(o.Package) })
		if i < 0 || string(o.Version) != m.upgrades[i].old || string(o.Newer) != m.upgrades[i].new {
			t.Errorf("%+v is outdated, but the upgrades were %+v", o, m.upgrades)
		} else if strings.Contains(string(o.Name), ".so") {
			libraries++
		}
	}
	if t.Logf("outdated: %+v", a.Outdated); libraries == 0 {
		t.Error("no old library is listed as outdated")
	}
}

func (m *cataloged) testThreeFaults(t *testing.T) {
	// Nothing of curl's has run, so the catalog has yet to learn that the name is taken.
	const changed, swapped, dropped = "/usr/bin/factor", "/usr/bin/curl", "/opt/miner"
	program := m.Get(t, changed)
	program[len(program)-1] ^= 1
	m.Put(t, changed, 0o755, program)
	m.Shell(t, `$1 42; cp /usr/bin/true $2; $2`, changed, swapped)
	m.Put(t, bundle+"/rootfs"+dropped, 0o755, tiny(dropped))
	m.Run(t, m.container(t, "web", "/web", dropped)...)

	a := m.update(t)
	m.wantFaults(t, a, map[string]validator.Reason{changed: validator.ReasonChanged, swapped: validator.ReasonChanged, dropped: validator.ReasonNew})
	owners := map[sml.Text]string{changed: "coreutils", swapped: "curl"}
	for _, f := range a.Faults {
		if string(f.Package) != owners[f.Name] || !f.Executed {
			t.Errorf("got %+v, want it executed and of the package %q", f, owners[f.Name])
		}
	}
}
