// Package rpmtest builds RPM packages and signed repositories with rpmbuild,
// rpmsign, createrepo_c and gpg.
package rpmtest

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Date is when every key and signature is made.
var Date = time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)

// Package describes a package to build. Only Name is needed.
type Package struct {
	Name, Epoch, Version, Release string
	// Files has the content of each file by its absolute name. All are executable.
	Files map[string]string
	// Install has further commands, which run in the package's root, and Listed further lines for %files.
	Install, Listed string
	// Sections is added to the spec file, for scriptlets.
	Sections string
	// Defines are macros, such as "_binary_payload w1.xzdio".
	Defines []string
	// Source asks for the source package.
	Source bool
}

// Build writes the package into dir, and returns its path.
func Build(t testing.TB, dir string, p Package) string {
	t.Helper()
	top, version, release := t.TempDir(), cmp.Or(p.Version, "1"), cmp.Or(p.Release, "1")
	var spec strings.Builder
	fmt.Fprintf(&spec, "Name: %s\nVersion: %s\nRelease: %s\nSummary: A test\nLicense: MIT\nAutoReqProv: no\n", p.Name, version, release)
	if p.Epoch != "" {
		fmt.Fprintf(&spec, "Epoch: %s\n", p.Epoch)
	}
	fmt.Fprintf(&spec, "%%description\nA test.\n%%install\ncd %%{buildroot}\ncp -a %s/files/. .\n%s\n%%files\n%s\n", top, p.Install, p.Listed)
	must(t, os.MkdirAll(filepath.Join(top, "files"), 0o755))
	for _, name := range slices.Sorted(maps.Keys(p.Files)) {
		path := filepath.Join(top, "files", name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		must(t, os.WriteFile(path, []byte(p.Files[name]), 0o755))
		fmt.Fprintf(&spec, "\"%s\"\n", name)
	}
	must(t, os.WriteFile(filepath.Join(top, "test.spec"), []byte(spec.String()+p.Sections), 0o644))
	stage, file := "-bb", fmt.Sprintf("%s-%s-%s.rpm", p.Name, version, release)
	if p.Source {
		stage, file = "-bs", fmt.Sprintf("%s-%s-%s.src.rpm", p.Name, version, release)
	}
	args := []string{stage, "--noclean", filepath.Join(top, "test.spec")}
	for _, define := range append([]string{
		"_topdir " + top, "_tmppath " + top, "_dbpath " + top, "_rpmdir " + dir, "_srcrpmdir " + dir, "_rpmfilename " + file, "_buildhost builder",
		"__os_install_post %{nil}", "__check_files %{nil}", "_build_id_links none", "debug_package %{nil}", "_binary_payload w1.gzdio",
	}, p.Defines...) {
		args = append(args, "--define", define)
	}
	run(t, "rpmbuild", args...)
	return filepath.Join(dir, file)
}

// Key is a publisher's key, in a GnuPG folder of its own.
type Key struct {
	// Public is armoured, as repositories publish it.
	Public []byte
	home   string
}

// NewKey takes gpg's words for the algorithm and the expiry, such as "rsa2048" and "never".
func NewKey(t testing.TB, algorithm, expiry string) *Key {
	t.Helper()
	home, err := os.MkdirTemp("", "gpg") // The path of the agent's socket must be short.
	must(t, err)
	t.Cleanup(func() {
		run(t, "gpgconf", "--homedir", home, "--kill", "gpg-agent")
		_ = os.RemoveAll(home) // The agent removes its sockets meanwhile.
	})
	must(t, os.WriteFile(filepath.Join(home, "gpg.conf"), fmt.Appendf(nil, "faked-system-time %d!\n", Date.Unix()), 0o600))
	k := &Key{home: home}
	k.GPG(t, "--passphrase", "", "--quick-generate-key", "Test RPMs <rpm@example.org>", algorithm, "sign", expiry)
	k.Public = k.GPG(t, "--armor", "--export")
	return k
}

// GPG runs gpg with this key, and returns its output.
func (k *Key) GPG(t testing.TB, args ...string) []byte {
	t.Helper()
	return run(t, "gpg", append([]string{"--homedir", k.home, "--batch", "--yes"}, args...)...)
}

// SignPackages signs packages in place.
func (k *Key) SignPackages(t testing.TB, paths ...string) {
	t.Helper()
	gpg, err := exec.LookPath("gpg")
	must(t, err)
	run(t, "rpmsign", append([]string{
		"--addsign", "--define", "__gpg " + gpg, "--define", "_gpg_path " + k.home, "--define", "_gpg_name rpm@example.org",
	}, paths...)...)
}

// SignIndex writes repomd.xml.asc. The options are gpg's.
func (k *Key) SignIndex(t testing.TB, dir string, options ...string) {
	t.Helper()
	k.GPG(t, append(options, "--armor", "--detach-sign", filepath.Join(dir, "repodata", "repomd.xml"))...)
}

// Index writes an unsigned index of the packages in dir. The options are createrepo_c's.
func Index(t testing.TB, dir string, date time.Time, options ...string) {
	t.Helper()
	must(t, os.RemoveAll(filepath.Join(dir, "repodata")))
	run(t, "createrepo_c", append(options, "--no-database", "--workers=1",
		"--revision", strconv.FormatInt(date.Unix(), 10), "--set-timestamp-to-revision", dir)...)
}

func run(t testing.TB, program string, args ...string) []byte {
	t.Helper()
	var complaints strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", program, err, out, &complaints)
	}
	return out
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
